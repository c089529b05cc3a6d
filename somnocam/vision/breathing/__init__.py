"""Find the tiles that breathe, and follow their waveform. No trained model is used.

Cheap cameras defeat the obvious methods. The picture freezes and jumps at each keyframe, 15-30
times a minute, and after a re-encode those frames are not flagged. Breathing arrives as sparse
steps, in as few as two tiles. A burnt-in clock moves more than the sleeper does. One tile over a
few seconds cannot be told from noise, so evidence is gathered over space and time.

1. `still_periods` cuts the night into periods in which the same tiles breathe.
2. `tiles` weighs each tile's steps, to play down what the encoder adds.
3. `rhythm` gives the evidence for each breathing rate, and tracks the rate.
4. `patches` pools the tiles that move together. `vision.sources` then decides whose each patch is.
5. `waveform` combines a sleeper's tiles into waveforms, less the `crosstalk` of other sources.
6. `tracking` joins the periods into a night.
"""
