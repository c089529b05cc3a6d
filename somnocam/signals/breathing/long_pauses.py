"""Pauses in breathing that are too long for the search for events.

One such pause looks just like a sensor that slipped and came back, so none is counted as an event.
But several in a night may be the gravest apneas of all.
"""

from collections.abc import Sequence

import numpy as np

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.events import Event
from somnocam.core.warning_codes import CodedMessage, WarningCode
from somnocam.core.words import format_duration
from somnocam.signals.breathing.breaths import breath_depth, typical_period_s
from somnocam.signals.moving import moving_percentile
from somnocam.signals.spans import block_means, bridge_gaps, find_runs, spans_to_mask

# Judgement: a sensor that is flat for 90 s is taken to be off, so events are lost from about that
# length on.
SHORTEST_PAUSE_S = 85
LONGEST_PAUSE_S = 600
# Judgement: eight real nights without apnea had up to three, hours apart, when the sensor was
# taken off.
_MANY_IN_A_NIGHT = 5
_MANY_IN_AN_HOUR = 3

# Judgement: a pause is under this share of the fuller breaths in this time around it.
_PAUSE_DEPTH = 0.35
_AROUND_S = 1800
_TWITCH_S = 6  # Judgement: anything this short does not end a pause.
# Judgement: this time on either side of a pause must hold this much breathing.
_FLANK_S = 30
_BREATHING_IN_FLANK_S = 8
_SETTLING_S = 5  # Judgement: a pause must not begin this soon after a movement.


def find_long_pauses(waveform: Signal, watched: Mask, movements: Sequence[Event]) -> list[Event]:
    """Return the long pauses that begin from breathing and end in it.

    `watched` marks the samples at which breathing would have shown. Where the waveform is NaN in
    that time, no breathing was found. A pause may end with a movement, as an apnea does. It may
    not begin with one, after which a sleeper can simply be hidden.
    """
    per_second = round(waveform.rate_hz)
    depth = block_means(breath_depth(waveform, typical_period_s(waveform)).values, per_second)
    is_watched = block_means(watched, per_second) > 0.5
    is_moving = spans_to_mask(movements, len(depth), 1)
    is_breathing = depth > _PAUSE_DEPTH * moving_percentile(depth, _AROUND_S, 80)
    is_still = is_watched & ~is_moving & ~is_breathing

    pauses = []
    for run in find_runs(bridge_gaps(is_still, _TWITCH_S)):
        length_s = run.stop - run.start
        if not SHORTEST_PAUSE_S <= length_s <= LONGEST_PAUSE_S:
            continue
        if is_moving[max(run.start - _SETTLING_S, 0) : run.start].any():
            continue
        if _lies_between_breaths(run, depth, is_breathing, is_moving):
            pauses.append(Event(run.start, length_s, "apnea", rule="long_pause"))
    return pauses


def are_repeated(pauses: Sequence[Event]) -> bool:
    """Return whether long pauses, in order of onset, are too many to put down to the sensor."""
    if len(pauses) >= _MANY_IN_A_NIGHT:
        return True
    groups = zip(pauses, pauses[_MANY_IN_AN_HOUR - 1 :], strict=False)
    return any(last.onset_s - first.onset_s <= 3600 for first, last in groups)


def long_pause_warnings(pauses: Sequence[Event]) -> list[CodedMessage]:
    """Return the warning that long pauses call for, if they are repeated."""
    if not are_repeated(pauses):
        return []
    longest = format_duration(max(pause.duration_s for pause in pauses))
    message = (
        f"Breathing seemed to stop {len(pauses)} times for up to {longest}, and then came back. "
        "Pauses this long are seldom counted as events. They may be apneas, or the breathing may "
        "have been lost from view or by a loose sensor."
    )
    return [(WarningCode.LONG_PAUSES, message)]


def _lies_between_breaths(run: slice, depth: Floats, is_breathing: Mask, is_moving: Mask) -> bool:
    """Return whether breaths on both sides of some seconds are far deeper than any in them."""
    before = np.arange(max(run.start - _FLANK_S, 0), run.start)
    still_after = run.stop + np.flatnonzero(~is_moving[run.stop : run.stop + 3 * _FLANK_S])
    after = still_after[:_FLANK_S]
    level = np.median(np.nan_to_num(depth[run]))
    for flank in (before, after):
        breaths = depth[flank[is_breathing[flank]]]
        if len(breaths) < _BREATHING_IN_FLANK_S or level > _PAUSE_DEPTH * np.median(breaths):
            return False
    return True
