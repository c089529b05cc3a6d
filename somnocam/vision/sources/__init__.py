"""Find the things that move in the picture, and measure each sleeper from their own tiles alone.

A *source* is one such thing over a night: a sleeper, a machine or a draught, a light, or a visitor.
`bedroom` runs the steps:

1. `plan` lays what the stills show of the bed and the heads on the grid of tiles.
2. `sightings` groups the patches of each still period by their `coupling`, and `kinds` tells those
   of machines and lights from those that may be alive.
3. `tracks` follows the sightings through the night, and `grouping` decides what each source is.
4. `zones` gives each source its part of the picture, and picks a sleeper by their side of it.
5. `swaps` finds the time after two sleepers have changed sides.

Places are (x, y) in tiles, from the picture's top left corner.
"""
