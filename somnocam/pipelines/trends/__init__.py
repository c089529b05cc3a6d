"""Put one person's nights side by side."""
