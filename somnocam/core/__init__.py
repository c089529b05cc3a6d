"""Plain data and small helpers, which every other folder may import."""
