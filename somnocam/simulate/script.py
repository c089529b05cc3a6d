"""What happens in a simulated night, and when."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from somnocam.core.constants import RESPIRATORY_TYPES
from somnocam.core.counting import EventIndex
from somnocam.core.events import Event, Posture

# The shares and ranges in this module are judgement.
_EVENT_MIX = {
    "obstructive_apnea": 0.5,
    "hypopnea": 0.38,
    "mixed_apnea": 0.06,
    "central_apnea": 0.06,
}
_OFF_THE_BACK = {"left": 0.4, "right": 0.4, "prone": 0.2}
_FEWEST_TURNS = 5
_SHORTEST_POSTURE_S = 45
_SIDE_CHANGE_S = 12
_GETTING_UP_S = 8


@dataclass(frozen=True)
class Script:
    """The truth of a night.

    Besides the respiratory types, `events` may hold "arousal", "limb_movement",
    "posture_change", "side_change", "bed_exit", "out_of_view", "bed_entry", "wake" and "rem".
    """

    duration_s: float
    events: tuple[Event, ...] = ()
    postures: tuple[Posture, ...] = ()

    def of_type(self, *types: str) -> list[Event]:
        """Return the events of any of these types."""
        return [event for event in self.events if event.type in types]

    def posture_at(self, time_s: float) -> str:
        """Return the name of the posture at a time."""
        begun = [part for part in self.postures if part.onset_s <= time_s]
        return begun[-1].posture

    @property
    def sleep_s(self) -> float:
        """The night's length, less the time awake."""
        return self.duration_s - sum(event.duration_s for event in self.of_type("wake"))

    @property
    def ahi(self) -> float:
        """Respiratory events per hour of sleep."""
        count = len(self.of_type(*RESPIRATORY_TYPES))
        return EventIndex(count, max(self.sleep_s, 1)).per_hour


def random_script(duration_s: float, ahi: float, rng: np.random.Generator) -> Script:
    """Return a night of unbroken sleep, with `ahi` respiratory events an hour, in trains."""
    count = round(ahi * duration_s / 3600)
    cycles_s = rng.uniform(40, 70, count)
    cycles_s *= min(1, 0.9 * duration_s / max(cycles_s.sum(), 1))
    # The time left over goes between the trains, and before and after them.
    follows_rest = np.append(rng.random(count) < 0.15, True)
    follows_rest[0] = True
    rests_s = np.where(follows_rest, rng.uniform(0.5, 1.5, count + 1), 0)
    rests_s *= (duration_s - cycles_s.sum()) / rests_s.sum()
    onsets_s = np.cumsum(rests_s[:-1] + cycles_s) - cycles_s
    types = rng.choice(list(_EVENT_MIX), count, p=list(_EVENT_MIX.values()))
    events = []
    for onset_s, cycle_s, event_type in zip(onsets_s, cycles_s, types, strict=True):
        length_s = max(11, cycle_s * rng.uniform(0.3, 0.55))
        events.append(Event(onset_s, length_s, str(event_type)))
    arousals = []
    for event in events:
        if rng.random() < 0.7:
            arousals.append(Event(event.end_s, rng.uniform(3, 7), "arousal"))
    return with_movements(Script(duration_s, tuple(events + arousals)), rng)


def with_movements(script: Script, rng: np.random.Generator) -> Script:
    """Return the script with turns and limb movements, of which wake has more than sleep."""
    night = Event(0, script.duration_s, "sleep")
    # Each stretch has its own numbers of turns and of limb movements an hour.
    stretches = [(night, rng.uniform(1.5, 4), rng.uniform(3, 14))]
    for wake in script.of_type("wake"):
        stretches.append((wake, rng.uniform(4, 12), rng.uniform(25, 90)))
    events = list(script.events)
    for stretch, turns_per_hour, limbs_per_hour in stretches:
        for event_type, per_hour, lengths_s in (
            ("posture_change", turns_per_hour, (4, 10)),
            ("limb_movement", limbs_per_hour, (1, 5)),
        ):
            count = rng.poisson(per_hour * stretch.duration_s / 3600)
            for wanted_s in rng.uniform(stretch.onset_s, stretch.end_s, count):
                onset_s = outside_apneas(wanted_s, script.events)
                events.append(Event(onset_s, rng.uniform(*lengths_s), event_type))
    inside = [event for event in events if event.onset_s < script.duration_s]
    inside.sort(key=lambda event: event.onset_s)
    return Script(script.duration_s, tuple(inside))


def with_postures(script: Script, rng: np.random.Generator) -> Script:
    """Give each turn a posture to end in, and add turns until even a short night shows them all."""
    turns = script.of_type("posture_change")
    while len(turns) < _FEWEST_TURNS:
        edges_s = sorted([0, script.duration_s, *(turn.onset_s for turn in turns)])
        start_s, end_s = max(pairwise(edges_s), key=lambda span: span[1] - span[0])
        if end_s - start_s < 2 * _SHORTEST_POSTURE_S:
            break
        onset_s = outside_apneas((start_s + end_s) / 2, script.events)
        turns.append(Event(onset_s, rng.uniform(4, 10), "posture_change"))
    middles_s = sorted(turn.onset_s + turn.duration_s / 2 for turn in turns)
    changes_s = [time_s for time_s in middles_s if time_s < script.duration_s]
    edges_s = [0, *changes_s, script.duration_s]
    # Every other stretch is on the back. Each of the rest gets the posture that most lacks time.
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
    """Return the script without the respiratory events in other postures, and their arousals."""
    removed = []
    for event in script.of_type(*RESPIRATORY_TYPES):
        if script.posture_at(event.onset_s) != "supine":
            removed.append(event)
    ends_s = {event.end_s for event in removed}
    removed += [arousal for arousal in script.of_type("arousal") if arousal.onset_s in ends_s]
    return replace(script, events=tuple(event for event in script.events if event not in removed))


def with_side_change(script: Script, onset_s: float) -> Script:
    """Return the script with a move to the other side of the bed. Give both sleepers the same."""
    return _with_events(script, [Event(onset_s, _SIDE_CHANGE_S, "side_change")])


def with_absence(script: Script, onset_s: float, duration_s: float) -> Script:
    """Return the script with a time out of bed, in which nothing else of it happens.

    Turns stay, so that the sleeper comes back in the posture that the script gives.
    """
    end_s = onset_s + duration_s
    kept = []
    for event in script.events:
        is_outside = event.end_s <= onset_s or event.onset_s >= end_s
        if is_outside or event.type == "posture_change":
            kept.append(event)
    absence = [
        Event(onset_s, duration_s, "wake"),
        Event(onset_s, _GETTING_UP_S, "bed_exit"),
        Event(onset_s + _GETTING_UP_S, duration_s - 2 * _GETTING_UP_S, "out_of_view"),
        Event(end_s - _GETTING_UP_S, _GETTING_UP_S, "bed_entry"),
    ]
    return _with_events(replace(script, events=tuple(kept)), absence)


def _with_events(script: Script, added: Iterable[Event]) -> Script:
    events = sorted([*script.events, *added], key=lambda event: event.onset_s)
    return replace(script, events=tuple(events))


def outside_apneas(time_s: float, events: Iterable[Event]) -> float:
    """Return a movement's onset, put off to the end of any apnea that it would fall into."""
    for event in events:
        if event.type in RESPIRATORY_TYPES and event.onset_s - 10 <= time_s < event.end_s:
            return event.end_s
    return time_s
