"""Measure sleep: wake, stages, arousals, quality and the daily rhythm."""
