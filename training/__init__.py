"""Seeded recipes that rebuild the shipped weights."""
