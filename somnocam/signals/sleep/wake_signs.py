"""The signs by which an epoch is judged to be sleep or wake.

Awake breathing is uneven in length and strays from its rhythm. So does apnea, but it waxes and
wanes at a steady pace, and its movements come as its events end. The sleep model's card explains
each sign. Its weights were fitted to the signs exactly as they are measured here.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import EPOCH_S, RATE_HZ
from somnocam.core.counting import HOUR_S
from somnocam.core.events import Event
from somnocam.core.traces import Breathing
from somnocam.signals.breathing.breaths import Breaths, band_pass, breath_band
from somnocam.signals.breathing.candidates import MeasuredDips
from somnocam.signals.posture.sequence import POSTURE_CODES
from somnocam.signals.sleep.arousals import ends_event
from somnocam.signals.spans import EPOCH_SAMPLES, block_means, spans_to_mask

WAKE_SIGNS = (
    "uneven",
    "off_rhythm",
    "cycle",
    "moves_near",
    "moves_around",
    "moves_show",
    "upright",
    "bedtime",
    "first_hours",
    "getting_up",
)
# Judgement: over these drops, as natural logs, a dip goes from ordinary breathing to a plain event.
_PLAIN_DROPS = (0.3, 0.9)
_NEAR_EVENT_S = 3  # Judgement: the breathing this near an event is part of it.
# Fit: what is usual in the sleep of the training nights. A sign is 0 at this value.
_USUAL_CHANGE = 0.13
_USUAL_OFF_RHYTHM = 0.27
_REGULARITY_BY_CHANCE = 0.2
_UNEVEN_FROM = 0.2  # Judgement: the sum of "uneven" and "off_rhythm" that calm sleep seldom passes.
# Fit: compression makes a healthy sleeper's replayed breathing look awake. So as the floor rises
# over this range, the breathing says less and less.
_FADING_FLOORS = (0.1, 0.3)
# Fit: the same as the sign "cycle" rises in the minutes around, or severe apnea would look awake.
_FADING_CYCLES = (0.2, 0.5)
# Judgement: a recording of an hour may be from any time of night, and one of three is a night.
_NIGHT_LENGTHS_S = (HOUR_S, 3 * HOUR_S)


def measure_wake_signs(
    breathing: Breathing,
    period_s: float,
    breaths: Breaths,
    dips: MeasuredDips,
    stirs: Sequence[Event],
    postures: Indices,
) -> Floats:
    """Return an array of shape (epochs, signs), in the order of `WAKE_SIGNS`.

    `stirs` are the movements and the artefacts. `postures` holds an index into `POSTURE_CODES` for
    each sample.
    """
    is_upright = np.isin(postures, [POSTURE_CODES.index(name) for name in ("sitting", "empty")])
    upright = block_means(is_upright, EPOCH_SAMPLES)
    count = len(upright)
    duration_s = len(is_upright) / RATE_HZ
    plainness = np.interp(np.exp(dips.sign("drop")), _PLAIN_DROPS, (0, 1))
    events = [event for event, plain in zip(dips.events, plainness, strict=True) if plain > 0]

    clarity = np.ones(count)
    if breathing.floor:
        floors = block_means(breathing.floor.values, EPOCH_SAMPLES)[:count]
        clarity = np.interp(np.nan_to_num(floors), _FADING_FLOORS, (1, 0))

    regularity = 10 * (dips.sign("cycle_regularity") - _REGULARITY_BY_CHANCE).clip(0)
    cycles = _sum_by_epoch([dip.onset_s for dip in dips.events], plainness * regularity, count)
    trust = clarity * np.interp(_around(cycles, 480), _FADING_CYCLES, (1, 0))

    in_event = spans_to_mask(events, len(postures), RATE_HZ)
    is_outside = ~ndimage.maximum_filter1d(in_event, _NEAR_EVENT_S * 2 * RATE_HZ)
    uneven = trust * _uneven_lengths(breaths, is_outside, count)
    off_rhythm = trust * _off_rhythm(breathing, period_s, is_outside)

    movements = _own_movements(stirs, is_uneven=uneven + off_rhythm > _UNEVEN_FROM)
    spontaneous_s = [each.onset_s for each in movements if not ends_event(each, events)]
    moves = _sum_by_epoch(spontaneous_s, None, count)

    onsets_s = EPOCH_S * np.arange(count)
    is_a_night = np.interp(duration_s, _NIGHT_LENGTHS_S, (0, 1))
    signs = {
        "uneven": uneven,
        "off_rhythm": off_rhythm,
        "cycle": _around(cycles, 35),
        "moves_near": np.log1p(4 * _around(moves, 30)),
        "moves_around": np.log1p(10 * _around(moves, 150)),
        # Stillness speaks for sleep only if the sensor shows a movement now and then.
        "moves_show": np.full(count, min(len(movements) * HOUR_S / duration_s / 2, 1)),
        "upright": upright,
        "bedtime": is_a_night * np.exp(-onsets_s / 900),
        "first_hours": is_a_night * np.exp(-onsets_s / HOUR_S),
        "getting_up": is_a_night * np.exp(-onsets_s[::-1] / 900),
    }
    return np.column_stack([signs[name] for name in WAKE_SIGNS])


def _own_movements(stirs: Sequence[Event], is_uneven: Mask) -> list[Event]:
    """Return the movements, and those passing objects that are likely the sleeper's doing.

    A hand that turns a page leaves the picture as it was, just as an insect does. It is told from
    one by the uneven breathing in its epoch.
    """
    movements = []
    for stir in stirs:
        epoch = min(int(stir.onset_s // EPOCH_S), len(is_uneven) - 1)
        if stir.type != "artefact" or (stir.rule == "passing_object" and is_uneven[epoch]):
            movements.append(stir)
    return movements


def _uneven_lengths(breaths: Breaths, is_outside: Mask, count: int) -> Floats:
    """Return the log of how much each breath differs in length from the last, outside events."""
    changes = np.abs(np.diff(np.log(breaths.intervals_s), prepend=np.nan)).clip(0, 0.7)
    is_ordinary = is_outside[(breaths.times_s * RATE_HZ).astype(int)]
    known = np.isfinite(changes) & is_ordinary & np.roll(is_ordinary, 1)
    totals = _around(_sum_by_epoch(breaths.times_s[known], changes[known], count), 60)
    counts = _around(_sum_by_epoch(breaths.times_s[known], None, count), 60)
    # One usual breath is added, so that a few breaths say little.
    mean_change = (totals + _USUAL_CHANGE) / (counts + 1)
    return np.log(mean_change / _USUAL_CHANGE + 0.15) - np.log(1.15)


def _off_rhythm(breathing: Breathing, period_s: float, is_outside: Mask) -> Floats:
    """Return the log of the share of the breathing outside events that is not at the usual rate."""
    waveform = breath_band(breathing.whole, period_s)
    in_rhythm = band_pass(breathing.whole.values, RATE_HZ, 0.75 / period_s, 1.3 / period_s)

    def size_of(values: Floats) -> Floats:
        return _around(block_means(np.abs(np.nan_to_num(values)) * is_outside, EPOCH_SAMPLES), 45)

    least = 0.02  # of a usual breath. Where nothing is seen, the share is then the usual one.
    stray = size_of(waveform - in_rhythm) + least * _USUAL_OFF_RHYTHM
    share = stray / (size_of(waveform) + least)
    return np.log(share / _USUAL_OFF_RHYTHM + 0.2) - np.log(1.2)


def _sum_by_epoch(times_s: ArrayLike, values: Floats | None, count: int) -> Floats:
    """Return for each epoch the sum of the values at times in it, or else the number of those."""
    epochs = (np.asarray(times_s) // EPOCH_S).astype(int).clip(0, count - 1)
    return np.bincount(epochs, values, count).astype(float)


def _around(by_epoch: Floats, sigma_s: float) -> Floats:
    """Return the Gaussian mean around each epoch. Each sign's width is judgement."""
    return ndimage.gaussian_filter1d(by_epoch, sigma_s / EPOCH_S)
