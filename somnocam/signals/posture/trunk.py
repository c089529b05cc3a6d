"""Posture and movement from an accelerometer on the trunk, or a pressure sensor in the bed."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.constants import POSTURES
from somnocam.core.events import Event, Posture
from somnocam.signals.breathing.breaths import band_pass
from somnocam.signals.spans import bridge_gaps, find_runs, spans_to_mask

_UPRIGHT_DEG = 38
_SETTLED_S = 5
_MOVED_G, _TURNED_G = 0.05, 0.3
_JOLT = 6  # times a usual breath


def trunk_postures(x: Signal, y: Signal, z: Signal) -> list[Posture]:
    """From the direction of gravity, in any unit.

    x points to the head, y to the sleeper's right and z out of the chest, and an axis reads
    positive when it points up. Standing counts as "sitting". Confidence falls to 0.5 at the
    angle between two postures.
    """
    rate_hz, vectors, found = x.rate_hz, np.array([x.values, y.values, z.values]), []
    size = round(_SETTLED_S * rate_hz) | 1
    for run in find_runs(np.linalg.norm(vectors, axis=0) > 0):
        head, right, front = ndimage.median_filter(vectors[:, run], (1, size), mode="nearest")
        tilt_deg = np.degrees(np.arctan2(head, np.hypot(right, front))) - _UPRIGHT_DEG
        quarters = np.arctan2(right, front) / (np.pi / 2)
        rolled = np.array([POSTURES.index(name) for name in ("supine", "left", "prone", "right")])
        codes = np.where(
            tilt_deg > 0, POSTURES.index("sitting"), rolled[np.round(quarters).astype(int) % 4]
        )
        rolled_deg = 90 * (0.5 - np.abs(quarters - np.round(quarters)))
        margins_deg = np.where(tilt_deg > 0, tilt_deg, np.minimum(-tilt_deg, rolled_deg))
        votes = ndimage.uniform_filter1d(np.eye(len(POSTURES))[codes], 3 * size, axis=0)
        for code, name in enumerate(POSTURES):
            for span in find_runs(votes.argmax(axis=1) == code):
                confidence = round(float(np.interp(margins_deg[span].mean(), (0, 20), (0.5, 1))), 3)
                times_s = (run.start + span.start) / rate_hz, (span.stop - span.start) / rate_hz
                found.append(Posture(*times_s, name, confidence))
    return sorted(found, key=lambda posture: posture.onset_s)


def trunk_movements(x: Signal, y: Signal, z: Signal, *, also: Sequence[Event] = ()) -> list[Event]:
    """One that leaves the trunk as it lay is a limb's. `also` were felt by another sensor."""
    vectors, rate_hz = np.array([x.values, y.values, z.values]), x.rate_hz
    lengths = np.linalg.norm(vectors, axis=0)
    if not np.any(lengths > 0):
        return list(also)
    vectors = vectors / np.median(lengths[lengths > 0])
    changes = np.linalg.norm(np.diff(vectors, axis=1, prepend=np.nan), axis=0)
    moving = changes > max(_MOVED_G, 5 * np.nanmedian(changes))
    moving |= spans_to_mask(also, len(moving), rate_hz)
    return [
        _movement(span, rate_hz, np.ptp(np.nan_to_num(vectors[:, span]), axis=1).max() > _TURNED_G)
        for span in _joined(moving, rate_hz)
    ]


def mat_movements(mat: Signal) -> list[Event]:
    """Jolts far beyond any breath. One that lasts 4 s is the body's."""
    swing = np.abs(band_pass(mat.values, mat.rate_hz, 0.1, 2))
    usual = 2 * _running(np.nan_to_num(swing), 80, round(300 * mat.rate_hz))
    spans = _joined(swing > _JOLT / 2 * np.maximum(usual, np.nanmedian(swing)), mat.rate_hz)
    return [
        _movement(span, mat.rate_hz, span.stop - span.start > 4 * mat.rate_hz) for span in spans
    ]


def _running(values: Floats, percentile: float, size: int) -> Floats:
    return ndimage.percentile_filter(values, percentile, min(size, len(values)), mode="mirror")


def _joined(moving: Mask, rate_hz: float) -> list[slice]:
    return find_runs(ndimage.maximum_filter1d(bridge_gaps(moving, 2 * rate_hz), 3))


def _movement(span: slice, rate_hz: float, is_body: bool) -> Event:
    times_s = span.start / rate_hz, (span.stop - span.start) / rate_hz
    return Event(*times_s, "body_movement" if is_body else "limb_movement", 1, "psg", "jolt")
