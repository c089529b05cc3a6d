"""The jobs, each from input files to output files."""
