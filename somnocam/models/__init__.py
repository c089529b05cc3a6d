"""What is learned from data. Weights are plain arrays, beside their cards in `weights/`."""
