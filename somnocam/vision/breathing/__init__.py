"""Find the tiles that breathe, and follow their waveform. No trained model is used.

Cheap cameras defeat the obvious methods. The picture freezes and jumps at each keyframe, 15-30
times a minute, and after a re-encode those frames are not flagged. Breathing arrives as sparse
steps, in as few as two tiles. A burnt-in clock moves more than the sleeper does. One tile over a
few seconds cannot be told from noise, so evidence is gathered over space and time.

`tracking.track_breathing` runs the steps:

1. `flicker` takes out the rhythm of the light.
2. `still_periods` cuts the night into periods in which the same tiles breathe.
3. `tiles` weighs each tile's steps, to play down what the encoder adds.
4. `rhythm` gives the evidence for each breathing rate, and tracks the rate.
5. `patches` pools the tiles that move together.
6. `interference` rejects fans, curtains and lamps.
7. `waveform` combines the tiles that are left into waveforms.
"""
