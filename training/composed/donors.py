"""The real people whose calm breathing, events and wake make up the composed nights."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np
from scipy import interpolate, ndimage

from somnocam.analysis.measure.sensors import read_breathing
from somnocam.core.counting import spans_inside
from somnocam.formats.psg.channels import open_psg
from somnocam.signals.breathing.breaths import breath_depth, typical_period_s
from somnocam.signals.moving import moving_percentile
from somnocam.signals.spans import sample_slice, spans_to_mask
from somnocam.types import RATE_HZ, Event, Floats, Mask, Signal
from training import sources
from training.event_studies import reference, views_of

_LEVEL_WINDOW_S = 600  # over which a belt's gain is evened out
_SETTLING_S = 1200  # A night without stages may be awake for this long at either end.
_CLEAR_OF_EVENT_S = 45
_SHAM_CYCLE_S = 50


@dataclass(frozen=True)
class Donor:
    """One person's night.

    Attributes
    ----------
    belts
        Chest and abdomen at `RATE_HZ`, as (2, samples). Their fuller breaths span 1 all night. A
        lone belt is given twice.
    events
        The respiratory events in sleep, in order.
    calm, awake
        The samples of sleep that are far from any event, and those of scored wake.
    """

    name: str
    belts: Floats
    has_abdomen: bool
    period_s: float
    events: list[Event]
    calm: Mask
    awake: Mask

    def at_period(self, period_s: float) -> Self:
        """Return the night played faster or slower, so that a usual breath lasts `period_s`."""
        stretch = period_s / self.period_s
        samples = np.arange(len(self.calm))
        played = np.arange(0, samples[-1], 1 / stretch)
        nearest = played.round().astype(int)
        belts = interpolate.CubicSpline(samples, np.nan_to_num(self.belts), axis=1)(played)
        belts[np.isnan(self.belts[:, nearest])] = np.nan
        events = [
            replace(event, onset_s=stretch * event.onset_s, duration_s=stretch * event.duration_s)
            for event in self.events
        ]
        return replace(
            self,
            belts=belts,
            period_s=period_s,
            events=events,
            calm=self.calm[nearest],
            awake=self.awake[nearest],
        )

    def shallow_events(self) -> list[Event]:
        """Return the half of the events in which the belts move most."""
        depths = breath_depth(Signal(self.belts.mean(axis=0), RATE_HZ), self.period_s).values

        def depth_in(event: Event) -> float:
            return float(np.median(depths[sample_slice(event.onset_s, event.end_s, RATE_HZ)]))

        return sorted(self.events, key=depth_in)[len(self.events) // 2 :]

    def with_sham_events(self) -> Self:
        """Return a healthy night with marks in its calm breathing, to be cut out as events are."""
        onsets_s = np.arange(_SHAM_CYCLE_S, len(self.calm) / RATE_HZ - _SHAM_CYCLE_S, _SHAM_CYCLE_S)
        shams = [Event(float(onset_s), 20, "sham") for onset_s in onsets_s]
        inner = ndimage.minimum_filter1d(self.calm, 2 * _SHAM_CYCLE_S * RATE_HZ)
        return replace(self, events=spans_inside(shams, inner))


@cache
def read_donor(data: Path, name: str) -> Donor:
    """Return one of the real nights that have a belt, or a treated night."""
    channels = read_breathing(open_psg(sources.night_path(data, name))).working
    chest = channels["thorax"]
    period_s = typical_period_s(chest)
    belts = np.array(
        [_levelled(belt, period_s) for belt in (chest, channels.get("abdomen", chest))]
    )
    length = belts.shape[1]
    working = np.isfinite(belts).all(axis=0)
    asleep = sources.scored_sleep(data, name, length)

    if name in sources.TREATED_NIGHTS:
        events: list[Event] = []
        marked = sources.timed_events(data, name)
    else:
        events, _ = reference(data, name, views_of(data, name))
        marked = events if name in sources.TIMED_NIGHTS else sources.marked_spans(data, name)
    widened = [replace(span, duration_s=max(span.duration_s, 1)) for span in marked]
    is_marked = spans_to_mask(widened, length, RATE_HZ)
    near_event = ndimage.maximum_filter1d(is_marked, 2 * _CLEAR_OF_EVENT_S * RATE_HZ)
    calm = working & asleep & ~near_event
    calm[: _SETTLING_S * RATE_HZ] = False
    calm[-_SETTLING_S * RATE_HZ :] = False

    well_inside = ndimage.minimum_filter1d(working, 240 * RATE_HZ, mode="constant")
    return Donor(
        name=name,
        belts=belts,
        has_abdomen="abdomen" in channels,
        period_s=period_s,
        events=spans_inside(events, asleep & well_inside),
        calm=calm,
        awake=working & ~asleep & ~near_event,
    )


def _levelled(belt: Signal, period_s: float) -> Floats:
    """Return a belt without the slow changes of gain that a turn or a slipping belt makes."""
    depths = breath_depth(belt, period_s).values
    return belt.values / moving_percentile(depths, _LEVEL_WINDOW_S * RATE_HZ, 75)
