"""Find the tiles that breathe, and follow their waveform."""
