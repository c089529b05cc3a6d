"""The two networks behind posture. They need PyTorch, which the package itself does not."""
