"""Keep a review's marks on the pictures that they were made on, from one analysis to the next.

The log is never rewritten. Each mark names its timeline, and is moved to today's when it is read.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from somnocam.core.night import NightData
from somnocam.errors import InputError
from somnocam.pipelines.review.marks import (
    EVENT_FAMILIES,
    FAMILY_OF,
    ReviewItem,
    detected_items,
    detection_digest,
    event_key,
)
from somnocam.pipelines.review.time_mapping import (
    FollowedClock,
    TimeMapping,
    identities_of,
    timeline_of,
)
from somnocam.results.folder import REVIEWS, salvage_result
from somnocam.results.review_log import (
    DetectedSpan,
    LogContents,
    LoggedAction,
    Mark,
    TimelineRecord,
    append_to_log,
    read_log,
)
from somnocam.results.timeline import AnalysisTimeline

# In the log, the key of an event of another timeline than the action's own ends with that one's id.
_EVENT_KEY = re.compile(r"(?P<source>video|psg)-(?P<type>\w+)-(?P<ms>\d+)@(?P<timeline>\w+)")
_LEAST_SHARE_OF_AN_EVENT = 0.5
_MILLISECOND_S = 0.001
# These are by judgement. Edges agree this well by chance for under a tenth of a severe night.
_SAME_EDGE_S = 3.0
_ENOUGH_EVENTS = 5
_SHARE_TO_ADOPT = 0.5
_SHARE_TO_KEEP = 0.2


def record_review_timeline(earlier: NightData) -> None:
    """Write down the timeline of a result that is about to be replaced, if it has reviews.

    `earlier` gives each file the identity that it has today. No mark moves because of this, so it
    does no harm if the result is not replaced after all.

    Raises
    ------
    OutputError
        If the log cannot be written.
    """
    if earlier.path is None or not (earlier.path / REVIEWS).exists():
        return
    stored = salvage_result(earlier.path) or earlier
    identities = zip(
        identities_of(stored.summary), earlier.summary["provenance"]["identities"], strict=True
    )
    new_identities = {old: new for old, new in identities if new and new != old}
    try:
        log = LogRetimer(stored, detected_items(stored), read_log(earlier.path))
    except InputError:  # its marks must be right once it is mended
        record = TimelineRecord(timeline_of(stored), _predates_timelines(stored), new_identities)
        append_to_log(earlier.path, record)
    else:
        log.pin(new_identities)


class LogRetimer:
    """A result's log, with its keys and marks translated to and from today's analysis."""

    def __init__(
        self, night: NightData, detected: Mapping[str, ReviewItem], log: LogContents
    ) -> None:
        self._night = night
        self._detected = detected
        self._log = log
        self._mappings: dict[str, TimeMapping] = {}
        self._placed: dict[tuple[str, Mark], Mark | None] = {}
        self._todays_keys: dict[str, str] = {}
        self._logged_keys: dict[str, str] = {}

    @cached_property
    def today(self) -> AnalysisTimeline:
        return timeline_of(self._night)

    @cached_property
    def has_foreign_actions(self) -> bool:
        return any(self._timeline_id(action) is None for action in self._log.actions)

    def own_actions(self) -> Iterator[LoggedAction]:
        """Yield the actions that were made on this recording, with today's keys."""
        for action in self._log.actions:
            timeline = self._timeline_id(action)
            if timeline is None:
                continue
            mark = action.mark and replace(
                action.mark,
                replaces=self._todays_key(action.mark.replaces, timeline),
                timeline=action.mark.timeline or timeline,
            )
            key = self._todays_key(action.key, timeline)
            yield replace(action, key=key, mark=mark, timeline=timeline)

    def place(self, key: str, mark: Mark) -> Mark | None:
        """Return a mark on today's clock, or None if today's analysis leaves out what it is about.

        It is cut to the time that is shown. An event needs most of its length there.
        """
        if mark.timeline == self.today.id:
            return mark
        if (key, mark) not in self._placed:
            self._placed[key, mark] = self._move(key, mark)
        return self._placed[key, mark]

    def append(self, actions: Sequence[LoggedAction]) -> None:
        """Save the actions of one command, which have today's keys."""
        logged = []
        for action in actions:
            mark = action.mark
            mark = mark and replace(mark, replaces=self._logged_key(mark.replaces))
            logged.append(replace(action, key=self._logged_key(action.key), mark=mark))
        self._append(self._missing_record({}), logged)

    def pin(self, new_identities: Mapping[str, str]) -> None:
        """Save today's timeline, unless the log holds no review of this recording."""
        record = next(self.own_actions(), None) and self._missing_record(new_identities)
        if record:
            self._append(record, [])

    def _append(self, record: TimelineRecord | None, actions: Sequence[LoggedAction]) -> None:
        assert self._night.path is not None
        append_to_log(self._night.path, record, actions)
        if record:
            self._log.timelines.append(record)

    def _missing_record(self, new_identities: Mapping[str, str]) -> TimelineRecord | None:
        """Return what the log does not say yet about today's timeline."""
        records = self._log.timelines
        is_recorded = any(record.timeline.id == self.today.id for record in records)
        is_adopted = any(record.holds_format_1 for record in records)
        adopts = self._format_1_timeline == self.today.id and not is_adopted
        if is_recorded and not adopts and new_identities.items() <= self._new_identities.items():
            return None
        return TimelineRecord(self.today, adopts, dict(new_identities))

    def _timeline_id(self, action: LoggedAction) -> str | None:
        """Return the id of an action's timeline, or None if that is of another recording."""
        name = action.timeline or self._format_1_timeline
        return name if name in self._own_timelines else None

    @cached_property
    def _own_timelines(self) -> dict[str, AnalysisTimeline]:
        """Today's timeline, and those that led to it by analyses that shared some pictures."""
        others = {record.timeline.id: record.timeline for record in self._log.timelines}
        others.pop(self.today.id, None)
        found = [self.today]
        for known in found:
            for other in list(others.values()):
                if TimeMapping(other, known, self._new_identities).shares_time:
                    found.append(others.pop(other.id))
        return {timeline.id: timeline for timeline in found}

    @cached_property
    def _new_identities(self) -> dict[str, str]:
        """The latest identity of each file, by all that it has had."""
        latest: dict[str, str] = {}
        for record in self._log.timelines:
            changes = record.new_identities
            latest = {old: changes.get(new, new) for old, new in latest.items()} | changes
        return latest

    @cached_property
    def _format_1_timeline(self) -> str | None:
        """The id of the timeline of any actions that name none, if it is known."""
        for record in self._log.timelines:
            if record.holds_format_1:
                return record.timeline.id
        actions = [action for action in self._log.actions if action.timeline is None]
        marks = [action.mark for action in actions if action.mark]
        return self.today.id if actions and self._fits_today(marks) else None

    def _fits_today(self, marks: Sequence[Mark]) -> bool:
        """Judge by the detected events whether marks of format 1 were made on this result.

        Beside a result of their own time they stand, unless those events speak against them.
        Beside a later one, they were not there when it was analysed, and need to be borne out.
        """
        analysis = detection_digest(self._detected)
        if self._detected and any(mark.analysis == analysis for mark in marks):
            return True
        origins = {mark.origin for mark in marks if mark.origin}
        spans = [(item.mark.onset_s, item.mark.end_s) for item in self._detected.values()]
        edges_s = np.reshape(spans, (-1, 2))
        found = sum(
            (np.abs(edges_s - (each.onset_s, each.end_s)) <= _SAME_EDGE_S).all(axis=1).any()
            for each in origins
        )
        if not _predates_timelines(self._night):
            return found > _SHARE_TO_ADOPT * len(origins)
        event_count = self._night.summary["respiratory"]["event_count"]
        has_lost_events = len(self._night.respiratory) < event_count
        if has_lost_events or len(origins) < _ENOUGH_EVENTS:
            return True
        return found >= _SHARE_TO_KEEP * len(origins)

    def _move(self, key: str, mark: Mark) -> Mark | None:
        old = self._own_timelines.get(mark.timeline or "")
        if old is None:
            return None
        source = key.partition("-")[0] if mark.origin else None
        clock = _clock_of(old, source, (mark.origin or mark).type)
        moved = self._mapping(old).move(mark.onset_s, mark.end_s, clock)
        is_event = FAMILY_OF.get(mark.type) in EVENT_FAMILIES
        if moved is None or (is_event and moved.share < _LEAST_SHARE_OF_AN_EVENT):
            return None
        onset_s, duration_s = _rounded(moved.onset_s, moved.end_s)
        if duration_s == 0:
            return None
        origin = mark.origin
        if origin:
            shift_s = onset_s - mark.onset_s
            detected = self._mapping(old).move(origin.onset_s, origin.end_s, clock)
            edges_s = (
                detected[:2] if detected else (origin.onset_s + shift_s, origin.end_s + shift_s)
            )
            origin = DetectedSpan(*_rounded(*edges_s), origin.type)
        return replace(
            mark, onset_s=onset_s, duration_s=duration_s, origin=origin, timeline=self.today.id
        )

    def _todays_key(self, key: str | None, timeline: str) -> str | None:
        """Return the key of the same detected event today, or else one that no other event has."""
        if key is None or key.startswith("added-"):
            return key
        full_key = key if "@" in key else f"{key}@{timeline}"
        if full_key not in self._todays_keys:
            self._todays_keys[full_key] = self._same_event(full_key) or full_key
            self._logged_keys.setdefault(self._todays_keys[full_key], full_key)
        return self._todays_keys[full_key]

    def _same_event(self, full_key: str) -> str | None:
        key, _, timeline = full_key.partition("@")
        if timeline == self.today.id:
            return key
        parts = _EVENT_KEY.fullmatch(full_key)
        old = self._own_timelines.get(timeline)
        if parts is None or old is None:
            return None
        onset_s = int(parts["ms"]) * _MILLISECOND_S
        clock = _clock_of(old, parts["source"], parts["type"])
        moved = self._mapping(old).move(onset_s, onset_s + _MILLISECOND_S, clock)
        key_today = moved and event_key(parts["source"], parts["type"], moved.onset_s)
        return key_today if key_today in self._detected else None

    def _logged_key(self, key: str | None) -> str | None:
        """Return the key under which the log first knew an event, so that it has only one."""
        return key and self._logged_keys.get(key, key).removesuffix(f"@{self.today.id}")

    def _mapping(self, old: AnalysisTimeline) -> TimeMapping:
        if old.id not in self._mappings:
            self._mappings[old.id] = TimeMapping(old, self.today, self._new_identities)
        return self._mappings[old.id]


def _clock_of(timeline: AnalysisTimeline, source: str | None, name: str) -> FollowedClock:
    """Name the clock that a mark follows. `source` is its detected event's, if it has one."""
    if name == "desaturation" and timeline.oximeter:
        return "oximeter"
    if timeline.psg is None or not timeline.is_video:
        return "recording"
    is_eeg_arousal = source is None and name == "arousal" and timeline.psg.has_eeg
    return "psg" if source == "psg" or name == "desaturation" or is_eeg_arousal else "recording"


def _predates_timelines(night: NightData) -> bool:
    return not any(night.summary["provenance"]["identities"])


def _rounded(onset_s: float, end_s: float) -> tuple[float, float]:
    """Return an onset and a duration to the millisecond, as detected events have them."""
    return round(onset_s, 3), round(end_s - onset_s, 3)
