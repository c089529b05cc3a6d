"""The verdict: what each source says, how the sources are weighed, and how that is worded."""
