"""The real scored breathing that the event scorer is fitted to and measured on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from somnocam.analysis.measure.sensors import combine_channels, read_breathing
from somnocam.analysis.score.respiratory import breathing_seen, find_clear_candidates
from somnocam.formats.psg.channels import open_psg
from somnocam.models.events import ScoredCandidates
from somnocam.signals.breathing.breaths import breath_depth, typical_period_s
from somnocam.signals.breathing.candidates import MeasuredDips
from somnocam.signals.breathing.signs import SIGNS
from somnocam.signals.spans import sample_slice, spans_to_mask
from somnocam.types import RATE_HZ, Event, Mask, Signal
from training import sources

# Each night is seen through every one of these that it has, so the model serves any of them.
VIEWS = {
    "chest": ("thorax",),
    "abdomen": ("abdomen",),
    "belts": ("thorax", "abdomen"),
    "airflow": ("airflow",),
    "all": ("airflow", "thorax", "abdomen"),
}
_HOURS_EACH = 5  # that a real night counts for, and twice that if experts timed its events


@dataclass(frozen=True)
class Seen:
    """A night through one view: its candidates, and the samples that show breathing."""

    found: MeasuredDips
    clear: Mask

    @classmethod
    def of(cls, channels: Mapping[str, Signal], movements: Sequence[Event] = ()) -> "Seen":
        """Return the view that these channels give together."""
        length = len(next(iter(channels.values())).values)
        breathing = combine_channels(channels, length, movements)
        clear = breathing_seen(
            breathing, breath_depth(breathing.whole, typical_period_s(breathing.whole))
        )
        return cls(find_clear_candidates(breathing, clear, movements), clear)


def views_of(data: Path, night: str) -> dict[str, Seen]:
    """Return a night as seen through each of `VIEWS` that it has the channels for."""
    channels = read_breathing(open_psg(data / f"nights/{night}.edf")).working
    return {
        view: Seen.of({role: channels[role] for role in roles if role in channels})
        for view, roles in VIEWS.items()
        if channels.keys() >= set(roles[:2])
    }


def reference(data: Path, night: str, views: Mapping[str, Seen]) -> tuple[list[Event], Mask]:
    """Return a night's events, and the samples in which its scoring can be relied on.

    Where experts only marked minutes or epochs, the times of the events are model-labelled: they
    are the dips to under half the depth, in all the channels together, that touch a marked span.
    """
    seen = views.get("all") or next(iter(views.values()))
    known = sources.scored_sleep(data, night, len(seen.clear))
    if night in sources.TIMED_NIGHTS:
        return sources.timed_events(data, night), known
    marked = spans_to_mask(sources.marked_spans(data, night), len(known), RATE_HZ)
    if sources.NIGHTS[night] is not None and sources.NIGHTS[night] < 1:
        return [], known & ~marked  # b01 has two events by its AHI, but 19 marked minutes
    drops = np.exp(seen.found.signs[:, SIGNS.index("drop")])
    events = []
    for event, drop in zip(seen.found.events, drops, strict=True):
        around = sample_slice(event.onset_s - 5, event.end_s + 15, RATE_HZ)
        if drop > np.log(2) and marked[around].any():
            events.append(event)
    return events, known


def real_studies(night: str, data: Path) -> dict[str, ScoredCandidates]:
    """Return a study for each view, weighted so that long nights and many views count no more."""
    views = views_of(data, night)
    events, known = reference(data, night, views)
    hours = _HOURS_EACH * (2 if night in sources.TIMED_NIGHTS else 1) / len(views)
    studies = {
        v: ScoredCandidates.of(night, s.found, events, s.clear & known) for v, s in views.items()
    }
    knows_kinds = night in sources.TIMED_NIGHTS
    return {
        view: replace(study, weight=3600 * hours / study.denominator_s, knows_kinds=knows_kinds)
        for view, study in studies.items()
    }
