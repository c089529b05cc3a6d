"""Reviews of a result: each annotator's marks, what they come to, and how far they agree."""
