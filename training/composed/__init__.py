"""Whole nights of known severity, composed from real breathing along real scored timelines.

`donors` reads the people whose breathing is used, `timelines` gives each night its wake, its
bunches of events and its movements, `splicing` joins the pieces, `cohorts` says which nights there
are, and `filming` sends some through video. **A composed night is not a patient.**
"""
