"""Read and write video files, with their sound, on the clock of the night."""
