"""Analyse many nights, on this machine or on a cluster."""
