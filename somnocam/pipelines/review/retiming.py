"""Keep a review's marks on the pictures that they were made on, from one analysis to the next.

The log is never rewritten. Each mark names its timeline, and is moved to the current one when it
is read. The same holds for settlements, and for what undo goes back to.

- A desaturation, an event that the PSG's sensors detected, and an arousal that was added beside an
  EEG follow their device when its sync changes. All other marks stay on their pictures.
- A mark whose time is left out, or whose PSG is removed or replaced, is kept and not counted. It
  comes back when its time or its PSG does.
- A review counts only on its own recording. A log of format 1 (version 0.2.0) does not name its
  recording, so it is recognised by the detected events that it decided.
- A review counts only for the sleeper whom it was made on, and comes back when that one is chosen.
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
from somnocam.pipelines.review.time_mapping import FollowedClock, TimeMapping
from somnocam.pipelines.review.timeline import identities_of, timeline_of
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
from somnocam.results.sleepers import SleeperPlace
from somnocam.results.timeline import AnalysisTimeline

# In the log, the key of an event of another timeline than the action's own ends with that one's id.
_QUALIFIED_KEY = re.compile(r"(?P<source>video|psg)-(?P<type>\w+)-(?P<ms>\d+)@(?P<timeline>\w+)")
_MILLISECOND_S = 0.001
_MIN_SHOWN_SHARE = 0.5  # Judgement: an event counts while this much of it is analysed

# Judgement: these four recognise a log of format 1 by the detected events that it decided.
_SAME_EDGE_S = 3.0  # edges agree this well by chance for under a tenth of a severe night
_MIN_EVENTS_TO_JUDGE = 5
_FOUND_SHARE_TO_ADOPT = 0.5  # beside a result that is later than the log
_FOUND_SHARE_TO_KEEP = 0.2  # beside a result of the log's own time


def record_review_timeline(earlier: NightData) -> None:
    """Write down the timeline of a result that is about to be replaced, if it has reviews.

    `earlier` gives each file the identity that it has now. No mark moves because of this, so it
    does no harm if the result is not replaced after all.

    Raises
    ------
    OutputError
        If the log cannot be written.
    """
    if earlier.path is None or not (earlier.path / REVIEWS).exists():
        return
    stored = salvage_result(earlier.path) or earlier
    pairs = zip(
        identities_of(stored.summary), earlier.summary["provenance"]["identities"], strict=True
    )
    new_identities = {old: new for old, new in pairs if new and new != old}
    try:
        retimer = LogRetimer(stored, detected_items(stored), read_log(earlier.path))
    except InputError:  # the log is damaged, and its marks must be right once it is mended
        record = TimelineRecord(timeline_of(stored), _predates_timelines(stored), new_identities)
        append_to_log(earlier.path, record)
    else:
        retimer.record_timeline(new_identities)


class LogRetimer:
    """Translates a log's keys and marks to the current analysis, and new actions back."""

    def __init__(
        self, night: NightData, detected: Mapping[str, ReviewItem], log: LogContents
    ) -> None:
        self._night = night
        self._detected = detected
        self._log = log
        self._mappings: dict[str, TimeMapping] = {}
        self._retimed: dict[tuple[str, Mark], Mark | None] = {}
        self._current_keys: dict[str, str] = {}
        self._logged_keys: dict[str, str] = {}

    @cached_property
    def current(self) -> AnalysisTimeline:
        """The timeline of the current analysis."""
        return timeline_of(self._night)

    @cached_property
    def has_foreign_actions(self) -> bool:
        """Whether any action in the log was made on another recording."""
        return any(self._timeline_id(action) is None for action in self._log.actions)

    @cached_property
    def has_partners_actions(self) -> bool:
        """Whether any action was made on this recording, but perhaps on another sleeper."""
        timeline_ids = set(map(self._timeline_id, self._log.actions))
        return bool(timeline_ids - {None, *self._own_timelines})

    def own_actions(self) -> Iterator[LoggedAction]:
        """Yield the actions that were made on this recording and sleeper, with the current keys."""
        for action in self._log.actions:
            timeline_id = self._timeline_id(action)
            if timeline_id is None or timeline_id not in self._own_timelines:
                continue
            mark = action.mark
            if mark:
                replaces = self._current_key(mark.replaces, timeline_id)
                mark = replace(mark, replaces=replaces, timeline=mark.timeline or timeline_id)
            key = self._current_key(action.key, timeline_id)
            yield replace(action, key=key, mark=mark, timeline=timeline_id)

    def retime(self, key: str, mark: Mark) -> Mark | None:
        """Return a mark on the current clock, or None if the analysis leaves out what it is about.

        It is cut to the time that is shown. An event needs most of its length there.
        """
        if mark.timeline == self.current.id:
            return mark
        if (key, mark) not in self._retimed:
            self._retimed[key, mark] = self._move_mark(key, mark)
        return self._retimed[key, mark]

    def append(self, actions: Sequence[LoggedAction]) -> None:
        """Save the actions of one command, which have the current keys."""
        logged = []
        for action in actions:
            mark = action.mark
            if mark:
                mark = replace(mark, replaces=self._logged_key(mark.replaces))
            logged.append(replace(action, key=self._logged_key(action.key), mark=mark))
        self._write_lines(self._missing_record({}), logged)

    def record_timeline(self, new_identities: Mapping[str, str]) -> None:
        """Save the current timeline, unless the log holds no review of this recording."""
        if not any(map(self._timeline_id, self._log.actions)):
            return
        record = self._missing_record(new_identities)
        if record:
            self._write_lines(record, [])

    def _write_lines(self, record: TimelineRecord | None, actions: Sequence[LoggedAction]) -> None:
        assert self._night.path is not None
        append_to_log(self._night.path, record, actions)
        if record:
            self._log.timelines.append(record)

    def _missing_record(self, new_identities: Mapping[str, str]) -> TimelineRecord | None:
        """Return a line with what the log does not say yet about the current timeline."""
        records = self._log.timelines
        is_recorded = any(record.timeline.id == self.current.id for record in records)
        is_format_1_placed = any(record.holds_format_1 for record in records)
        adopts_format_1 = self._format_1_timeline == self.current.id and not is_format_1_placed
        are_identities_known = new_identities.items() <= self._latest_identities.items()
        if is_recorded and are_identities_known and not adopts_format_1:
            return None
        return TimelineRecord(self.current, adopts_format_1, dict(new_identities))

    def _timeline_id(self, action: LoggedAction) -> str | None:
        """Return the id of an action's timeline, or None if that is of another recording."""
        timeline_id = action.timeline or self._format_1_timeline
        return timeline_id if timeline_id in self._recordings_timelines else None

    @cached_property
    def _own_timelines(self) -> dict[str, AnalysisTimeline]:
        """Those of the recording's timelines that measured the current sleeper."""
        return {
            timeline.id: timeline
            for timeline in self._recordings_timelines.values()
            if _is_same_sleeper(timeline, self.current)
        }

    @cached_property
    def _recordings_timelines(self) -> dict[str, AnalysisTimeline]:
        """The current timeline, and those that led to it by analyses that shared some pictures."""
        others = {record.timeline.id: record.timeline for record in self._log.timelines}
        others.pop(self.current.id, None)
        found = [self.current]
        for known in found:  # the list grows during this breadth-first search
            for other in list(others.values()):
                if TimeMapping(other, known, self._latest_identities).shares_time:
                    found.append(others.pop(other.id))
        return {timeline.id: timeline for timeline in found}

    @cached_property
    def _latest_identities(self) -> dict[str, str]:
        """The latest identity of each file, by all that it has had."""
        latest: dict[str, str] = {}
        for record in self._log.timelines:
            changes = record.new_identities
            latest = {old: changes.get(new, new) for old, new in latest.items()}
            latest.update(changes)
        return latest

    @cached_property
    def _format_1_timeline(self) -> str | None:
        """The id of the timeline of any actions that name none, if it is known."""
        for record in self._log.timelines:
            if record.holds_format_1:
                return record.timeline.id
        actions = [action for action in self._log.actions if action.timeline is None]
        marks = [action.mark for action in actions if action.mark]
        if actions and self._were_made_on_this_result(marks):
            return self.current.id
        return None

    def _were_made_on_this_result(self, marks: Sequence[Mark]) -> bool:
        """Judge by the detected events whether marks of format 1 belong to this result.

        Beside a result of their own time they are kept, unless its events contradict them. A
        later result was analysed while they were not there, so its events must confirm them.
        """
        digest = detection_digest(self._detected)
        if self._detected and any(mark.analysis == digest for mark in marks):
            return True
        origins = {mark.origin for mark in marks if mark.origin}
        found_count = self._count_still_detected(origins)
        if not _predates_timelines(self._night):
            return found_count > _FOUND_SHARE_TO_ADOPT * len(origins)
        event_count = self._night.summary["respiratory"]["event_count"]
        has_lost_events = len(self._night.respiratory) < event_count
        if has_lost_events or len(origins) < _MIN_EVENTS_TO_JUDGE:
            return True
        return found_count >= _FOUND_SHARE_TO_KEEP * len(origins)

    def _count_still_detected(self, origins: set[DetectedSpan]) -> int:
        """Return how many of the spans have a detected event with about the same two edges."""
        spans = [(item.mark.onset_s, item.mark.end_s) for item in self._detected.values()]
        edges_s = np.reshape(spans, (-1, 2))
        count = 0
        for origin in origins:
            is_near = np.abs(edges_s - (origin.onset_s, origin.end_s)) <= _SAME_EDGE_S
            if is_near.all(axis=1).any():
                count += 1
        return count

    def _move_mark(self, key: str, mark: Mark) -> Mark | None:
        old = self._own_timelines.get(mark.timeline or "")
        if old is None:
            return None
        source = key.partition("-")[0] if mark.origin else None
        clock = _followed_clock(old, source, (mark.origin or mark).type)
        mapping = self._mapping_from(old)
        moved = mapping.move(mark.onset_s, mark.end_s, clock)
        is_event = FAMILY_OF.get(mark.type) in EVENT_FAMILIES
        if moved is None or (is_event and moved.share < _MIN_SHOWN_SHARE):
            return None
        onset_s, duration_s = _onset_and_duration(moved.onset_s, moved.end_s)
        if duration_s == 0:
            return None
        origin = mark.origin
        if origin:
            origin = _move_origin(origin, mapping, clock, onset_s - mark.onset_s)
        return replace(
            mark, onset_s=onset_s, duration_s=duration_s, origin=origin, timeline=self.current.id
        )

    def _current_key(self, key: str | None, timeline_id: str) -> str | None:
        """Return the key of the same detected event now, or else one that no other event has."""
        if key is None or key.startswith("added-"):
            return key
        qualified = key if "@" in key else f"{key}@{timeline_id}"
        if qualified not in self._current_keys:
            current_key = self._find_same_event(qualified) or qualified
            self._current_keys[qualified] = current_key
            self._logged_keys.setdefault(current_key, qualified)
        return self._current_keys[qualified]

    def _find_same_event(self, qualified_key: str) -> str | None:
        """Return the key of the current event that starts on the same picture, if there is one."""
        key, _, timeline_id = qualified_key.partition("@")
        if timeline_id == self.current.id:
            return key
        parts = _QUALIFIED_KEY.fullmatch(qualified_key)
        old = self._own_timelines.get(timeline_id)
        if parts is None or old is None:
            return None
        onset_s = int(parts["ms"]) * _MILLISECOND_S
        clock = _followed_clock(old, parts["source"], parts["type"])
        moved = self._mapping_from(old).move(onset_s, onset_s + _MILLISECOND_S, clock)
        if moved is None:
            return None
        current_key = event_key(parts["source"], parts["type"], moved.onset_s)
        return current_key if current_key in self._detected else None

    def _logged_key(self, key: str | None) -> str | None:
        """Return the key under which the log first knew an event, so that it has only one."""
        if key is None:
            return None
        return self._logged_keys.get(key, key).removesuffix(f"@{self.current.id}")

    def _mapping_from(self, old: AnalysisTimeline) -> TimeMapping:
        if old.id not in self._mappings:
            self._mappings[old.id] = TimeMapping(old, self.current, self._latest_identities)
        return self._mappings[old.id]


def _is_same_sleeper(old: AnalysisTimeline, new: AnalysisTimeline) -> bool:
    """Return whether two analyses of one recording measured the same person, or both nobody.

    Earlier releases did not say whom they followed, so in a shared bed it may have been either.
    """
    if not (old.is_video and new.is_video):
        return True
    if old.sleeper is None or new.sleeper is None:
        return not (_is_shared(old.sleeper) or _is_shared(new.sleeper))
    if old.sleeper.followed is None or new.sleeper.followed is None:
        return old.sleeper.followed == new.sleeper.followed
    return not old.sleeper.is_other_person_than(new.sleeper)


def _is_shared(place: SleeperPlace | None) -> bool:
    return place is not None and bool(place.left_out)


def _move_origin(
    origin: DetectedSpan, mapping: TimeMapping, clock: FollowedClock, shift_s: float
) -> DetectedSpan:
    """Return where a mark's detected event lies now. If that is left out, it moves by `shift_s`."""
    moved = mapping.move(origin.onset_s, origin.end_s, clock)
    if moved:
        onset_s, duration_s = _onset_and_duration(moved.onset_s, moved.end_s)
    else:
        onset_s, duration_s = _onset_and_duration(origin.onset_s + shift_s, origin.end_s + shift_s)
    return DetectedSpan(onset_s, duration_s, origin.type)


def _followed_clock(
    timeline: AnalysisTimeline, source: str | None, mark_type: str
) -> FollowedClock:
    """Return the clock that a mark follows. `source` is its detected event's, if it has one."""
    if mark_type == "desaturation" and timeline.oximeter:
        return "oximeter"
    if timeline.psg is None or not timeline.is_video:
        return "recording"
    is_eeg_arousal = source is None and mark_type == "arousal" and timeline.psg.has_eeg
    if source == "psg" or mark_type == "desaturation" or is_eeg_arousal:
        return "psg"
    return "recording"


def _predates_timelines(night: NightData) -> bool:
    return not any(night.summary["provenance"]["identities"])


def _onset_and_duration(onset_s: float, end_s: float) -> tuple[float, float]:
    """Return an onset and a duration to the millisecond, as detected events have them."""
    return round(onset_s, 3), round(end_s - onset_s, 3)
