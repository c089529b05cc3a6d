"""Count a study's sleep, respiratory events, arousals and limb movements into its tables."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from somnocam.core.arrays import Mask
from somnocam.core.constants import AROUSAL_WITHIN_S, STAGES, UNSCORED
from somnocam.core.events import APNEA_OR_HYPOPNEA, Event, is_apnea, kind_of, of_kind
from somnocam.report.study.scoring import SLEEP_STAGES, LeadingScoring, StudyTimeline
from somnocam.report.wording import EVENT_NAMES
from somnocam.signals.event_tables import (
    EventTally,
    StagedTime,
    events_after,
    events_near,
    tally_events,
)
from somnocam.signals.scored_index import respiratory_spans
from somnocam.signals.sleep.hypnogram import select_events_in_sleep, select_events_in_the_dark
from somnocam.signals.sleep.restlessness import AASM_AROUND_EVENT_S, periodic_limb_movements

STATES = {"REM": ("R",), "Non-REM": ("N1", "N2", "N3")}
POSITION_NAMES = {
    "supine": "Supine",
    "left": "Left",
    "right": "Right",
    "prone": "Prone",
    "sitting": "Upright",
}
SHORT_NAMES = {
    "obstructive_apnea": "Obstructive",
    "central_apnea": "Central",
    "mixed_apnea": "Mixed",
    "apnea": "Kind unclear",
    APNEA_OR_HYPOPNEA: "Apnea or hypopnea",
    "hypopnea": "Hypopnea",
}
_RARE_KINDS = "apnea", APNEA_OR_HYPOPNEA  # These are shown only if there are any.
_UNKNOWN_POSITION = "Position unknown"
_SLIVER_S = 3  # Judgement: less time than this without a position comes from rounded times.
_WITH_AROUSAL_S = 0.5  # AASM: a limb movement and an arousal that are closer belong together.


class StageRow(NamedTuple):
    """The time in one stage, and its share of the total sleep time."""

    label: str
    seconds: float
    share: float | None


class CountRow(NamedTuple):
    """One kind of event: how many were scored in all, and the figures of those that count."""

    label: str
    scored: int | None
    tally: EventTally
    is_total: bool = False


class PartRow(NamedTuple):
    """The respiratory events in one part of the sleep, for each kind and in all."""

    label: str
    seconds: float
    by_kind: list[EventTally]
    total: EventTally


def stage_rows(timeline: StudyTimeline) -> list[StageRow]:
    """Return a row for each stage, and one for any unscored time. Without stages there are none."""
    times_s = dict.fromkeys((*STAGES, UNSCORED), 0.0)
    for piece in timeline.stages:
        times_s[piece.type] += piece.duration_s
    asleep_s = sum(times_s[stage] for stage in SLEEP_STAGES)
    rows = []
    for stage in STAGES if timeline.stages else ():
        share = times_s[stage] / asleep_s if asleep_s and stage != "W" else None
        rows.append(StageRow(stage, times_s[stage], share))
    if times_s[UNSCORED]:
        rows.append(StageRow("Unscored", times_s[UNSCORED], None))
    return rows


def shown_kinds(scoring: LeadingScoring) -> list[str]:
    """Return the kinds of respiratory event that the tables have a row or a column for."""
    found = {kind_of(event) for event in scoring.listed}
    return [kind for kind in SHORT_NAMES if kind in found or kind not in _RARE_KINDS]


def respiratory_rows(
    scoring: LeadingScoring, timeline: StudyTimeline, seconds: float
) -> list[CountRow]:
    """Return a row for each kind and for the totals, and the RDI's if any RERA was scored."""

    def row(label: str, listed: Sequence[Event], *, is_total: bool = False) -> CountRow:
        own = set(listed)
        counted = [event for event in all_counted if event in own]
        return CountRow(label, len(listed), tally_events(counted, seconds), is_total)

    reras = timeline.scored_as("rera") if scoring.scorer in ("technician", "device") else []
    select = select_events_in_sleep if scoring.index.basis == "sleep" else select_events_in_the_dark
    all_counted = [*scoring.counted, *select(reras, timeline.scored)]
    rows = []
    for kind in shown_kinds(scoring):
        rows.append(row(EVENT_NAMES[kind], of_kind(scoring.listed, kind)))
    apnea_kinds = [kind for kind in shown_kinds(scoring) if kind.endswith("apnea")]
    apneas = list(filter(is_apnea, scoring.listed))
    rows.insert(len(apnea_kinds), row("All apneas", apneas, is_total=True))
    rows.append(row("Apneas and hypopneas", scoring.listed, is_total=True))
    if reras:
        rows.append(row("RERA", reras))
        rows.append(row("With RERAs (RDI)", [*scoring.listed, *reras], is_total=True))
    return rows


def part_rows(scoring: LeadingScoring) -> list[PartRow]:
    """Return a row for REM and for non-REM, and for each position, where these are known."""
    rows = []
    for label, part in _parts_of(scoring.time):
        seconds = scoring.time.seconds(part)
        events = scoring.time.events_in(part, scoring.counted)
        if label == _UNKNOWN_POSITION and seconds < _SLIVER_S and not events:
            continue
        by_kind = [tally_events(of_kind(events, kind), seconds) for kind in shown_kinds(scoring)]
        rows.append(PartRow(label, seconds, by_kind, tally_events(events, seconds)))
    return rows


def arousal_rows(timeline: StudyTimeline, seconds: float) -> list[CountRow]:
    """Return the technician's arousals in all, by stage and by what they follow.

    The AASM counts one in an epoch of wake too, if the lights are off. It belongs to no stage.
    """
    scored = timeline.scored_as("arousal")
    if not scored:
        return []
    arousals = select_events_in_the_dark(scored, timeline.scored)
    rows = [CountRow("Arousals", len(scored), tally_events(arousals, seconds), is_total=True)]
    sleep = timeline.sleep
    in_sleep = select_events_in_sleep(arousals, timeline.stages)
    for label, stages in STATES.items() if len(sleep.stages) else ():
        part = sleep.in_stages(stages)
        tally = tally_events(sleep.events_in(part, in_sleep), sleep.seconds(part))
        rows.append(CountRow(f"In {label.replace('Non', 'non')}", None, tally))

    causes = [*respiratory_spans(timeline.scored), *timeline.scored_as("rera")]
    respiratory = events_after(arousals, causes, AROUSAL_WITHIN_S)
    if causes:
        rows.append(CountRow("After a respiratory event", None, tally_events(respiratory, seconds)))
    return rows


def limb_rows(timeline: StudyTimeline, seconds: float) -> list[CountRow]:
    """Return the technician's limb movements, and those that are periodic by the AASM's rule."""
    scored = timeline.scored_as("limb_movement")
    if not scored:
        return []
    scored.sort(key=lambda movement: movement.onset_s)
    respiratory = [*respiratory_spans(timeline.scored), *timeline.scored_as("rera")]
    periodic = periodic_limb_movements(scored, respiratory, AASM_AROUND_EVENT_S)
    periodic = _in_sleep(periodic, timeline)
    tally = tally_events(_in_sleep(scored, timeline), seconds)
    rows = [CountRow("Limb movements", len(scored), tally, is_total=True)]
    rows.append(CountRow("Periodic (PLMS)", None, tally_events(periodic, seconds)))
    arousals = timeline.scored_as("arousal")
    if arousals:
        arousing = events_near(periodic, arousals, _WITH_AROUSAL_S)
        rows.append(CountRow("PLMS with an arousal", None, tally_events(arousing, seconds)))
    return rows


def other_scored_rows(timeline: StudyTimeline, seconds: float) -> list[CountRow]:
    """Return a row each for the desaturations and the snores, if the scoring marks any."""
    rows = []
    for kind, label in (("desaturation", "Desaturations"), ("snore", "Snores")):
        scored = timeline.scored_as(kind)
        if scored:
            tally = tally_events(_in_sleep(scored, timeline), seconds)
            rows.append(CountRow(label, len(scored), tally, is_total=True))
    return rows


def _parts_of(time: StagedTime) -> Iterator[tuple[str, Mask]]:
    """Yield the label of each part of the sleep that has a row, and a mask of its pieces."""
    if time.in_stages(SLEEP_STAGES).any():
        for label, stages in STATES.items():
            yield label, time.in_stages(stages)
    is_known = time.in_positions(POSITION_NAMES)
    if not is_known.any():
        return
    supine = time.in_positions(["supine"])
    yield "Supine", supine
    yield "Non-supine", is_known & ~supine
    for position, label in POSITION_NAMES.items():
        if position != "supine" and position in time.positions:
            yield label, time.in_positions([position])
    yield _UNKNOWN_POSITION, ~is_known


def _in_sleep(events: Sequence[Event], timeline: StudyTimeline) -> list[Event]:
    """Return the events in sleep, or without a hypnogram those while the lights are off."""
    if timeline.stages:
        return select_events_in_sleep(events, timeline.stages)
    return select_events_in_the_dark(events, timeline.scored)
