"""The four stages of a night's analysis: open, measure, score and summarize."""
