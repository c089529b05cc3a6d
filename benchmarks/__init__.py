"""Scripts that print the figures of docs/speed.md. Run each as python -m benchmarks.NAME."""
