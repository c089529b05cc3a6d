"""Probe, demux, decode and encode video files, with times in seconds on the night's clock."""
