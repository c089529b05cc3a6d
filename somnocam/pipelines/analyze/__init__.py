"""Analyse one night in four stages: open, measure, score and summarize. Start at `run.py`."""
