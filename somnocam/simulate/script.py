"""What happens in a simulated night, and when."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from somnocam.core.constants import RESPIRATORY_TYPES
from somnocam.core.events import Event, Posture

_EVENT_MIX = {
    "obstructive_apnea": 0.5,
    "hypopnea": 0.38,
    "mixed_apnea": 0.06,
    "central_apnea": 0.06,
}
_OFF_THE_BACK = {"left": 0.4, "right": 0.4, "prone": 0.2}
_FEWEST_TURNS, _SHORTEST_POSTURE_S = 5, 45


@dataclass(frozen=True)
class Script:
    """The truth of a night.

    Besides the respiratory types, `events` may hold "arousal", "limb_movement",
    "posture_change", "out_of_view", "wake" and "rem".
    """

    duration_s: float
    events: tuple[Event, ...] = ()
    postures: tuple[Posture, ...] = ()

    def of_type(self, *types: str) -> list[Event]:
        return [event for event in self.events if event.type in types]

    def posture_at(self, time_s: float) -> str:
        return next(part for part in reversed(self.postures) if part.onset_s <= time_s).posture

    @property
    def sleep_s(self) -> float:
        return self.duration_s - sum(event.duration_s for event in self.of_type("wake"))

    @property
    def ahi(self) -> float:
        """Respiratory events per hour of sleep."""
        return 3600 * len(self.of_type(*RESPIRATORY_TYPES)) / max(self.sleep_s, 1)


def random_script(duration_s: float, ahi: float, rng: np.random.Generator) -> Script:
    """A night asleep throughout, whose respiratory events come in trains, `ahi` an hour."""
    count = round(ahi * duration_s / 3600)
    cycles_s = rng.uniform(40, 70, count)
    cycles_s *= min(1, 0.9 * duration_s / max(cycles_s.sum(), 1))
    # The time left over goes between the trains, and before and after them.
    starts_train = np.append(rng.random(count) < 0.15, True) | (np.arange(count + 1) == 0)
    rests_s = starts_train * rng.uniform(0.5, 1.5, count + 1)
    rests_s *= (duration_s - cycles_s.sum()) / rests_s.sum()
    onsets_s = np.cumsum(rests_s[:-1] + cycles_s) - cycles_s
    types = rng.choice(list(_EVENT_MIX), count, p=list(_EVENT_MIX.values()))
    events = [
        Event(onset_s, max(11, cycle_s * rng.uniform(0.3, 0.55)), str(event_type))
        for onset_s, cycle_s, event_type in zip(onsets_s, cycles_s, types, strict=True)
    ]
    events += [
        Event(event.end_s, rng.uniform(3, 7), "arousal") for event in events if rng.random() < 0.7
    ]
    return with_movements(Script(duration_s, tuple(events)), rng)


def with_movements(script: Script, rng: np.random.Generator) -> Script:
    """Add the turns and limb movements of sleep, and the restlessness of wake."""
    spans = [(Event(0, script.duration_s, "sleep"), rng.uniform(1.5, 4), rng.uniform(3, 14))]
    spans += [(wake, rng.uniform(4, 12), rng.uniform(25, 90)) for wake in script.of_type("wake")]
    events = list(script.events)
    for span, turns_per_hour, limbs_per_hour in spans:
        for event_type, per_hour, lengths_s in (
            ("posture_change", turns_per_hour, (4, 10)),
            ("limb_movement", limbs_per_hour, (1, 5)),
        ):
            count = rng.poisson(per_hour * span.duration_s / 3600)
            events += [
                Event(_when_free(onset_s, script.events), rng.uniform(*lengths_s), event_type)
                for onset_s in rng.uniform(span.onset_s, span.end_s, count)
            ]
    inside = (event for event in events if event.onset_s < script.duration_s)
    return Script(script.duration_s, tuple(sorted(inside, key=lambda event: event.onset_s)))


def with_postures(script: Script, rng: np.random.Generator) -> Script:
    """Give each turn a posture to end in, and add turns until even a short night shows them all."""
    turns = script.of_type("posture_change")
    while len(turns) < _FEWEST_TURNS:
        edges_s = sorted([0, script.duration_s, *(turn.onset_s for turn in turns)])
        start_s, end_s = max(pairwise(edges_s), key=lambda span: span[1] - span[0])
        if end_s - start_s < 2 * _SHORTEST_POSTURE_S:
            break
        onset_s = _when_free((start_s + end_s) / 2, script.events)
        turns.append(Event(onset_s, rng.uniform(4, 10), "posture_change"))
    middles_s = sorted(turn.onset_s + turn.duration_s / 2 for turn in turns)
    edges_s = [
        0,
        *(time_s for time_s in middles_s if time_s < script.duration_s),
        script.duration_s,
    ]
    # Every other stretch is on the back. Between them comes what is furthest behind its share.
    spent_s = {name: rng.random() for name in _OFF_THE_BACK}
    postures = []
    for index, (start_s, end_s) in enumerate(pairwise(edges_s)):
        name = "supine"
        if index % 2:
            name = min(spent_s, key=lambda name: spent_s[name] / _OFF_THE_BACK[name])
            spent_s[name] += end_s - start_s
        postures.append(Posture(start_s, end_s - start_s, name, 1))
    events = sorted({*script.events, *turns}, key=lambda event: (event.onset_s, event.type))
    return Script(script.duration_s, tuple(events), tuple(postures))


def only_when_supine(script: Script) -> Script:
    """Take out the respiratory events, and their arousals, in every other posture."""
    gone = [
        e for e in script.of_type(*RESPIRATORY_TYPES) if script.posture_at(e.onset_s) != "supine"
    ]
    ends_s = {event.end_s for event in gone}
    gone += [arousal for arousal in script.of_type("arousal") if arousal.onset_s in ends_s]
    return replace(script, events=tuple(event for event in script.events if event not in gone))


def _when_free(time_s: float, events: Iterable[Event]) -> float:
    """Nobody turns over in an apnea: the movement waits for its end."""
    for event in events:
        if event.type in RESPIRATORY_TYPES and event.onset_s - 10 <= time_s < event.end_s:
            return event.end_s
    return time_s
