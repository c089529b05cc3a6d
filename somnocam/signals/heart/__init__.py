"""Measure heartbeats and blood oxygen."""
