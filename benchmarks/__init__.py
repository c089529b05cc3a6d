"""Scripts that print the tables in docs/accuracy.md and docs/speed.md."""
