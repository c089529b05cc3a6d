"""The posture network. Training it needs PyTorch, which the package itself does not."""
