"""Find and describe snores."""
