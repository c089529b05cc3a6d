"""The sleep measures of a hypnogram, as the AASM defines them for a lab's report.

Three definitions differ from YASA's. WASO includes the final wake, and unscored epochs after sleep
onset. REM latency counts from sleep onset. The recording time leaves out unscored epochs before
the first stage and after the last.
"""

from collections.abc import Sequence

import numpy as np

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import LIGHTS_OFF, LIGHTS_ON, STAGES, UNSCORED
from somnocam.core.events import Event
from somnocam.core.schema.summary import StagedSleep
from somnocam.signals.spans import find_runs

_LABELS = (*STAGES, UNSCORED)  # A piece's code is its index in these.
_WAKE = _LABELS.index("W")
_REM = _LABELS.index("R")
_NO_STAGE = _LABELS.index(UNSCORED)
_SLEEP_STAGES = STAGES[1:]
_LIGHTS_OFF_SPAN_S = 600  # Judgement: a longer "lights off" mark lasts until the lights go on.
_SLIVER_S = 1  # Judgement: a shorter piece with no stage comes from rounded times.


def lights_off_on_s(spans: Sequence[Event]) -> tuple[float, float]:
    """Return the times of the first lights off and the last lights on, or -inf and inf for none.

    The marks around a visit to the bathroom do not start or end the night, and neither does a mark
    that would leave out most of the sleep.
    """
    off_marks = [span for span in spans if span.type == LIGHTS_OFF]
    offs_s = [mark.onset_s for mark in off_marks]
    ons_s = [span.onset_s for span in spans if span.type == LIGHTS_ON]
    ons_s += [mark.end_s for mark in off_marks if mark.duration_s > _LIGHTS_OFF_SPAN_S]
    off_s = min(offs_s, default=-np.inf)
    on_s = max(ons_s, default=np.inf)

    sleep = [span for span in spans if span.type in _SLEEP_STAGES]
    half_of_sleep_s = sum(span.duration_s for span in sleep) / 2
    sleep_before_s = sum(span.duration_s for span in sleep if span.end_s <= off_s)
    sleep_after_s = sum(span.duration_s for span in sleep if span.onset_s >= on_s)
    off_follows_on = min(ons_s, default=np.inf) < off_s
    off_follows_last_on = on_s <= max(offs_s, default=-np.inf)
    if sleep_before_s > half_of_sleep_s or (off_follows_on and sleep_before_s > 0):
        off_s = -np.inf
    if sleep_after_s > half_of_sleep_s or off_follows_last_on:
        on_s = np.inf
    return off_s, on_s


def staged_sleep(
    spans: Sequence[Event], since_s: float = -np.inf, until_s: float = np.inf
) -> StagedSleep | None:
    """Return the sleep measures from lights off to lights on, within two optional times.

    Without those marks, the recording time runs from the first epoch with a stage to the last.
    Return None if no time with a stage is left.
    """
    edges_s, codes = _cut_into_pieces(spans, since_s, until_s)
    if np.all(codes == _NO_STAGE):
        return None
    time_by_code_s = np.bincount(codes, np.diff(edges_s), len(_LABELS))
    recording_s = edges_s[-1] - edges_s[0]
    asleep_s = time_by_code_s[1:_NO_STAGE].sum()
    measures: StagedSleep = {
        "total_sleep_s": _round_seconds(asleep_s),
        "efficiency": float(min(asleep_s / recording_s, 1)),
        "onset_latency_s": None,
        "waso_s": None,
        "awakenings": None,
        "recording_s": _round_seconds(recording_s),
        "rem_latency_s": None,
        "unscored_s": _round_seconds(time_by_code_s[_NO_STAGE]),
        "stages_s": {name: round(time_by_code_s[code]) for code, name in enumerate(STAGES)},
    }
    asleep = np.flatnonzero(_is_asleep(codes))
    if len(asleep):
        sleep_onset_s = edges_s[asleep[0]]
        latency_s = _round_seconds(sleep_onset_s - edges_s[0])
        measures["onset_latency_s"] = latency_s
        measures["waso_s"] = _round_seconds(max(recording_s - latency_s - asleep_s, 0))
        measures["awakenings"] = len(find_runs(codes[asleep[0] : asleep[-1]] == _WAKE))
        rem = np.flatnonzero(codes == _REM)
        if len(rem):
            measures["rem_latency_s"] = _round_seconds(edges_s[rem[0]] - sleep_onset_s)
    return measures


def select_events_in_sleep(events: Sequence[Event], spans: Sequence[Event]) -> list[Event]:
    """Return the events that begin or end in sleep, as the AASM counts them for the AHI."""
    edges_s, codes = _cut_into_pieces(spans)
    is_asleep = np.pad(_is_asleep(codes), 1)  # with a piece before and after the recording time
    selected = []
    for event in events:
        first = int(np.searchsorted(edges_s, event.onset_s, "right"))
        last = int(np.searchsorted(edges_s, event.end_s, "left"))
        if is_asleep[first : max(first, last) + 1].any():
            selected.append(event)
    return selected


def select_events_in_the_dark(events: Sequence[Event], spans: Sequence[Event]) -> list[Event]:
    """Return the events that touch the time from lights off to lights on."""
    off_s, on_s = lights_off_on_s(spans)
    return [event for event in events if event.end_s >= off_s and event.onset_s <= on_s]


def stage_pieces(spans: Sequence[Event]) -> list[Event]:
    """Return the recording time as spans that adjoin, each with its stage or "unscored"."""
    edges_s, codes = _cut_into_pieces(spans)
    lengths_s = np.diff(edges_s).tolist()
    pieces = zip(edges_s[:-1].tolist(), lengths_s, codes.tolist(), strict=True)
    return [Event(onset_s, length_s, _LABELS[code]) for onset_s, length_s, code in pieces]


def _cut_into_pieces(
    spans: Sequence[Event], since_s: float = -np.inf, until_s: float = np.inf
) -> tuple[Floats, Indices]:
    """Cut the recording time wherever a stage starts or ends.

    Return the n + 1 edges in seconds, and the code of each of the n pieces. Of two stages that
    overlap, the later to start is taken.
    """
    stages = [span for span in spans if span.type in _LABELS]
    stages.sort(key=lambda span: span.onset_s)
    bounds_s = np.array([(span.onset_s, span.end_s) for span in stages], float)
    bounds_s = bounds_s.reshape(-1, 2).round(3)
    scored_bounds_s = bounds_s[[span.type != UNSCORED for span in stages]]

    first_s, last_s = lights_off_on_s(spans)
    if not np.isfinite(first_s):
        first_s = scored_bounds_s.min(initial=np.inf)
    if not np.isfinite(last_s):
        last_s = scored_bounds_s.max(initial=-np.inf)
    first_s = max(first_s, since_s)
    last_s = min(last_s, until_s)
    if not first_s < last_s:
        return np.zeros(1), np.zeros(0, int)

    bounds_s = bounds_s.clip(first_s, last_s)
    edges_s = np.unique(np.append(bounds_s, [first_s, last_s]))
    codes = np.full(len(edges_s) - 1, _NO_STAGE)
    for stage, (first, stop) in zip(stages, np.searchsorted(edges_s, bounds_s), strict=True):
        codes[first:stop] = _LABELS.index(stage.type)
    is_sliver = (codes == _NO_STAGE) & (np.diff(edges_s) < _SLIVER_S)
    for index in np.flatnonzero(is_sliver).tolist():
        codes[index] = codes[max(index - 1, 0)]
    return edges_s, codes


def _is_asleep(codes: Indices) -> Mask:
    return (codes != _WAKE) & (codes != _NO_STAGE)


def _round_seconds(value: float) -> float:
    return round(float(value), 2)
