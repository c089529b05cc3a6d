"""Record nights from a live camera, and have each result ready when the night ends."""
