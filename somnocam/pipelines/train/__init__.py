"""Fit models to a user's own recordings."""
