"""Find breaths and respiratory events in a waveform from any sensor."""
