"""The sleep measures of a hypnogram, as the AASM defines them for a lab's report."""

from collections.abc import Sequence

import numpy as np

from somnocam.core.arrays import Floats, Indices
from somnocam.core.constants import LIGHTS_OFF, LIGHTS_ON, STAGES, UNSCORED
from somnocam.core.events import Event
from somnocam.core.schema.summary import StagedSleep
from somnocam.signals.spans import find_runs

_NAMES = (*STAGES, UNSCORED)
_WAKE, _REM, _NO_STAGE = (_NAMES.index(name) for name in ("W", "R", UNSCORED))
_LIGHTS_OFF_AS_A_SPAN_S = 600


def lights_off_on_s(spans: Sequence[Event]) -> tuple[float, float]:
    """Return the first lights off and the last lights on. A missing one is infinitely far.

    The marks around a visit to the bathroom do not start or end the night, and neither does one
    that would leave out most of the sleep.
    """
    sleep = [span for span in spans if span.type in STAGES[1:]]
    offs = [span for span in spans if span.type == LIGHTS_OFF]
    offs_s, ons_s = (
        [span.onset_s for span in offs],
        [s.onset_s for s in spans if s.type == LIGHTS_ON],
    )
    ons_s += [span.end_s for span in offs if span.duration_s > _LIGHTS_OFF_AS_A_SPAN_S]
    off_s, on_s = min(offs_s, default=-np.inf), max(ons_s, default=np.inf)
    before_s = sum(span.duration_s for span in sleep if span.end_s <= off_s)
    after_s = sum(span.duration_s for span in sleep if span.onset_s >= on_s)
    half_s = sum(span.duration_s for span in sleep) / 2
    is_late = before_s > (0 if min(ons_s, default=np.inf) < off_s else half_s)
    is_early = after_s > half_s or on_s <= max(offs_s, default=-np.inf)
    return -np.inf if is_late else off_s, np.inf if is_early else on_s


def staged_sleep(
    spans: Sequence[Event], since_s: float = -np.inf, until_s: float = np.inf
) -> StagedSleep | None:
    """Measure the sleep from lights off to lights on, or the part of that between two times.

    Without those marks, the recording time runs from the first epoch with a stage to the last.
    Return None if no such time is left.
    """
    edges_s, codes = _pieces(spans, since_s, until_s)
    if not np.any(codes != _NO_STAGE):
        return None
    times_s = np.bincount(codes, np.diff(edges_s), len(_NAMES))
    recording_s, asleep_s = edges_s[-1] - edges_s[0], times_s[1:_NO_STAGE].sum()
    (asleep,), (rem,) = (
        np.nonzero((codes != _WAKE) & (codes != _NO_STAGE)),
        np.nonzero(codes == _REM),
    )
    latency_s = waso_s = awakenings = None
    if len(asleep):
        latency_s = _seconds(edges_s[asleep[0]] - edges_s[0])
        waso_s = _seconds(max(recording_s - latency_s - asleep_s, 0))
        awakenings = len(find_runs(codes[asleep[0] : asleep[-1]] == _WAKE))
    return {
        "total_sleep_s": _seconds(asleep_s),
        "efficiency": float(min(asleep_s / recording_s, 1)),
        "onset_latency_s": latency_s,
        "waso_s": waso_s,
        "awakenings": awakenings,
        "recording_s": _seconds(recording_s),
        "rem_latency_s": _seconds(edges_s[rem[0]] - edges_s[asleep[0]]) if len(rem) else None,
        "unscored_s": _seconds(times_s[_NO_STAGE]),
        "stages_s": {name: round(times_s[code]) for code, name in enumerate(STAGES)},
    }


def select_events_in_sleep(events: Sequence[Event], spans: Sequence[Event]) -> list[Event]:
    """Keep the events that begin or end in sleep, as the AASM does for the AHI."""
    edges_s, codes = _pieces(spans)
    asleep = np.pad((codes != _WAKE) & (codes != _NO_STAGE), 1)
    firsts = np.searchsorted(edges_s, [event.onset_s for event in events], "right")
    lasts = np.searchsorted(edges_s, [event.end_s for event in events], "left")
    return [
        event
        for event, first, last in zip(events, firsts, lasts, strict=True)
        if asleep[first : max(first, last) + 1].any()
    ]


def _pieces(
    spans: Sequence[Event], since_s: float = -np.inf, until_s: float = np.inf
) -> tuple[Floats, Indices]:
    """Cut the recording time wherever a stage starts or ends, and give each piece its stage.

    Of two stages that overlap, the later to start is taken.
    """
    own = sorted((span for span in spans if span.type in _NAMES), key=lambda span: span.onset_s)
    times_s = np.array([(span.onset_s, span.end_s) for span in own], float).reshape(-1, 2).round(3)
    staged_s = times_s[[span.type != UNSCORED for span in own]]
    off_s, on_s = lights_off_on_s(spans)
    first_s = max(off_s if np.isfinite(off_s) else staged_s.min(initial=np.inf), since_s)
    last_s = min(on_s if np.isfinite(on_s) else staged_s.max(initial=-np.inf), until_s)
    if not first_s < last_s:
        return np.zeros(1), np.zeros(0, int)
    edges_s = np.unique([first_s, last_s, *times_s.clip(first_s, last_s).ravel()])
    codes = np.full(len(edges_s) - 1, _NO_STAGE)
    places = np.searchsorted(edges_s, times_s.clip(first_s, last_s))
    for span, (first, last) in zip(own, places, strict=True):
        codes[first:last] = _NAMES.index(span.type)
    # Rounded times can leave a sliver between one epoch and the next.
    for index in np.flatnonzero((codes == _NO_STAGE) & (np.diff(edges_s) < 1)).tolist():
        codes[index] = codes[max(index - 1, 0)]
    return edges_s, codes


def _seconds(value: float) -> float:
    return round(float(value), 2)
