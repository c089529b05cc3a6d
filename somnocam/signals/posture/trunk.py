"""Posture and movement from an accelerometer on the trunk, or a pressure sensor in the bed.

An accelerometer's x points to the head, y to the sleeper's right and z out of the chest. An axis
reads positive when it points up, in any unit, and all three have the same sampling rate.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Indices, Mask, Signal
from somnocam.core.constants import POSTURES
from somnocam.core.events import Event, Posture
from somnocam.signals.breathing.breaths import band_pass
from somnocam.signals.spans import bridge_gaps, find_runs, spans_to_mask

# Judgement: a trunk that is raised by more than this is sitting.
_UPRIGHT_DEG = 38
# Judgement: gravity is the median over this long, and a posture is the vote of three times as long.
_SMOOTHING_S = 5
# Judgement: confidence rises from 0.5 at the angle between two postures to 1 this far from it.
_SURE_MARGIN_DEG = 20
# Judgement: a movement changes the acceleration from one sample to the next by this share of
# gravity, and by this many times the median change.
_MOVED_G = 0.05
_MOVED_TIMES_MEDIAN = 5
# Judgement: a movement is the body's if an axis ranges over this share of gravity.
_TURNED_G = 0.3
# Judgement: a jolt on a mat swings this many times as far as a usual breath, which is taken over
# this long. It is the body's if it lasts longer than the last figure.
_JOLT_TIMES_BREATH = 6
_USUAL_BREATH_WINDOW_S = 300
_BODY_JOLT_S = 4
# Judgement: a movement may pause for this long.
_MAX_PAUSE_S = 2

# The postures at each quarter of a roll to the left.
_BY_QUARTER = np.array([POSTURES.index(name) for name in ("supine", "left", "prone", "right")])


def trunk_postures(x: Signal, y: Signal, z: Signal) -> list[Posture]:
    """Return the postures that the direction of gravity shows, in order of time.

    Standing counts as "sitting". Time in which the axes are missing or all 0 gets no posture.
    """
    rate_hz = x.rate_hz
    vectors = np.array([x.values, y.values, z.values])
    odd_size = round(_SMOOTHING_S * rate_hz) | 1
    postures = []
    for run in find_runs(np.linalg.norm(vectors, axis=0) > 0):
        gravity = ndimage.median_filter(vectors[:, run], (1, odd_size), mode="nearest")
        codes, margins_deg = _classify_gravity(gravity)
        votes = ndimage.uniform_filter1d(np.eye(len(POSTURES))[codes], 3 * odd_size, axis=0)
        winners = votes.argmax(axis=1)
        for code, name in enumerate(POSTURES):
            for span in find_runs(winners == code):
                onset_s = (run.start + span.start) / rate_hz
                duration_s = (span.stop - span.start) / rate_hz
                confidence = np.interp(margins_deg[span].mean(), (0, _SURE_MARGIN_DEG), (0.5, 1))
                postures.append(Posture(onset_s, duration_s, name, round(float(confidence), 3)))
    return sorted(postures, key=lambda posture: posture.onset_s)


def trunk_movements(x: Signal, y: Signal, z: Signal, *, also: Sequence[Event] = ()) -> list[Event]:
    """Return the movements that an accelerometer felt, merged with another sensor's in `also`.

    One that leaves the trunk as it lay is a limb's.
    """
    vectors = np.array([x.values, y.values, z.values])
    lengths = np.linalg.norm(vectors, axis=0)
    if not np.any(lengths > 0):
        return list(also)
    vectors_g = vectors / np.median(lengths[lengths > 0])
    changes_g = np.linalg.norm(np.diff(vectors_g, axis=1, prepend=np.nan), axis=0)
    is_moving = changes_g > max(_MOVED_G, _MOVED_TIMES_MEDIAN * np.nanmedian(changes_g))
    is_moving |= spans_to_mask(also, len(is_moving), x.rate_hz)

    movements = []
    for span in _movement_spans(is_moving, x.rate_hz):
        range_g = np.ptp(np.nan_to_num(vectors_g[:, span]), axis=1).max()
        movements.append(_jolt_event(span, x.rate_hz, is_body=range_g > _TURNED_G))
    return movements


def mat_movements(mat: Signal) -> list[Event]:
    """Return the jolts on a bed sensor that go far beyond any breath, as movements."""
    swing = np.abs(band_pass(mat.values, mat.rate_hz, 0.1, 2))
    size = min(round(_USUAL_BREATH_WINDOW_S * mat.rate_hz), len(swing))
    # A breath swings to either side, so its depth is twice the usual swing.
    depth = 2 * ndimage.percentile_filter(np.nan_to_num(swing), 80, size, mode="mirror")
    is_moving = swing > _JOLT_TIMES_BREATH / 2 * np.maximum(depth, np.nanmedian(swing))

    movements = []
    for span in _movement_spans(is_moving, mat.rate_hz):
        is_body = span.stop - span.start > _BODY_JOLT_S * mat.rate_hz
        movements.append(_jolt_event(span, mat.rate_hz, is_body=is_body))
    return movements


def _classify_gravity(gravity: Floats) -> tuple[Indices, Floats]:
    """Return each sample's index in `POSTURES`, and its angle to the nearest other posture.

    `gravity` has the shape (3, samples), and the angles are in degrees.
    """
    head, right, front = gravity
    past_upright_deg = np.degrees(np.arctan2(head, np.hypot(right, front))) - _UPRIGHT_DEG
    is_sitting = past_upright_deg > 0
    quarters = np.arctan2(right, front) / (np.pi / 2)
    nearest_quarter = np.round(quarters)
    lying_codes = _BY_QUARTER[nearest_quarter.astype(int) % 4]
    roll_margin_deg = 90 * (0.5 - np.abs(quarters - nearest_quarter))
    lying_margin_deg = np.minimum(-past_upright_deg, roll_margin_deg)
    codes = np.where(is_sitting, POSTURES.index("sitting"), lying_codes)
    return codes, np.where(is_sitting, past_upright_deg, lying_margin_deg)


def _movement_spans(is_moving: Mask, rate_hz: float) -> list[slice]:
    """Return the runs of a mask, joined across pauses and widened by a sample on either side."""
    joined = bridge_gaps(is_moving, _MAX_PAUSE_S * rate_hz)
    return find_runs(ndimage.maximum_filter1d(joined, 3))


def _jolt_event(span: slice, rate_hz: float, *, is_body: bool) -> Event:
    onset_s = span.start / rate_hz
    duration_s = (span.stop - span.start) / rate_hz
    event_type = "body_movement" if is_body else "limb_movement"
    return Event(onset_s, duration_s, event_type, 1, "psg", "jolt")
