"""Labelled, infrared-like pictures of clothed adults in bedrooms.

World axes are in metres: x across the bed, y towards its head end, z up from the mattress.
"Left" means lying on the left side: seen from above, head up, the sleeper faces +x.
"""
