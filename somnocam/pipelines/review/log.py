"""All the reviews of one result, and the actions that change them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from threading import RLock
from typing import TypedDict, Unpack

from somnocam.core.night import NightData
from somnocam.core.schema.summary import ReviewTotals
from somnocam.core.words import format_count
from somnocam.errors import InputError
from somnocam.pipelines.review import outcome
from somnocam.pipelines.review.compare import ComparedItem, compare_reviews
from somnocam.pipelines.review.marks import (
    EVENT_FAMILIES,
    FAMILY_OF,
    ReviewItem,
    apply_marks,
    detected_items,
    detection_digest,
)
from somnocam.pipelines.review.retiming import LogRetimer
from somnocam.results.folder import REVIEWS
from somnocam.results.review_log import LoggedAction, Mark, read_log

MAX_ACTIONS, MAX_MARKS = 500_000, 20_000
SHORTEST_S = 0.2
_OF_ANOTHER_RECORDING = (
    f"The result's {REVIEWS} holds a review of another recording, or of another part of this one. "
    "That review is not counted."
)
_VERDICTS = {"accept": "accepted", "reject": "rejected"}

UndoStep = dict[str, Mark | None]  # by key, with None where there is to be no mark


class MarkChanges(TypedDict, total=False):
    """The parts of a mark that an annotator can set."""

    onset_s: float
    duration_s: float
    type: str
    note: str
    replaces: str


class ReviewError(InputError):
    """An action makes no sense for the review as it stands."""


@dataclass
class AnnotatorReview:
    """One annotator's marks, and the earlier states of them that undo and redo go back to.

    Each mark has the seconds of the timeline that it was made on.
    """

    marks: dict[str, Mark] = field(default_factory=dict)
    undo: list[UndoStep] = field(default_factory=list)
    redo: list[UndoStep] = field(default_factory=list)
    is_finished: bool = False
    _group: str | None = None

    def apply(self, action: LoggedAction) -> None:
        """The actions of one group are one step."""
        if action.key is None:
            self.is_finished = action.op == "finish"
            return
        history = self.redo if action.op == "undo" else self.undo
        if action.group is None or action.group != self._group:
            history.append({})
            match action.op:
                case "undo":
                    del self.undo[-1:]
                case "redo":
                    del self.redo[-1:]
                case _:
                    self.redo.clear()
        self._group = action.group
        history[-1][action.key] = self.marks.pop(action.key, None)
        if action.mark:
            self.marks[action.key] = action.mark


class ReviewLog:
    """A result's reviews, kept in step with its log. Threads may share it."""

    def __init__(self, night: NightData) -> None:
        if night.path is None:
            raise InputError("This night was not saved, so it has no review.")
        self.night = night
        self.lock = RLock()
        self.actions: dict[tuple[str, str], LoggedAction] = {}
        self.reviews: dict[str, AnnotatorReview] = {}
        self._folder = night.path
        self._settled = AnnotatorReview()
        self._detected = detected_items(night)
        self._analysis = detection_digest(self._detected)
        self._totals: dict[str, ReviewTotals] = {}
        self._log = LogRetimer(night, self._detected, read_log(night.path))
        for action in self._log.own_actions():
            if (action.who, action.id) not in self.actions:  # two programs may have saved it
                self._apply(action)

    @property
    def timeline(self) -> str:
        """A name that changes whenever a second of this result comes to mean another moment."""
        return self._log.today.id

    @property
    def notes(self) -> list[str]:
        """Sentences that say what the log holds but is not counted."""
        return self.notes_for(self.reviews)

    def notes_for(self, annotators: Iterable[str]) -> list[str]:
        """Return the notes, with only these annotators' marks in them."""
        notes = [_OF_ANOTHER_RECORDING] if self._log.has_foreign_actions else []
        with self.lock:
            reviews = [self.review(who).marks for who in annotators]
            count = sum(len(marks) - len(self._placed(marks)) for marks in reviews)
        if count:
            notes.append(
                f"The review has {format_count(count, 'mark')} on time or channels that this analysis "
                "leaves out. Such marks are kept, and not counted."
            )
        return notes

    @property
    def finished(self) -> list[str]:
        with self.lock:
            return sorted(who for who, review in self.reviews.items() if review.is_finished)

    def review(self, who: str) -> AnnotatorReview:
        return self.reviews.get(who) or AnnotatorReview()

    def items(self, who: str) -> list[ReviewItem]:
        with self.lock:
            return apply_marks(self._detected, self._placed(self.review(who).marks))

    def items_after(self, step: UndoStep) -> dict[str, ReviewItem | None]:
        """Return the lines that a step of undo or redo leaves, or None for those it removes."""
        items = {key: self._detected.get(key) for key in step}
        for key, mark in self._placed(step).items():
            items[key] = replace(items[key] or ReviewItem(key, mark), mark=mark)
        return items

    def totals(self, who: str) -> ReviewTotals:
        """Return one review's figures. They are kept, since every action weighs all reviews."""
        with self.lock:
            if who not in self._totals:
                self._totals[who] = outcome.review_totals(self.night, self.items(who))
            return self._totals[who]

    @cached_property
    def settled_totals(self) -> ReviewTotals | None:
        """The figures of the settled review, once two have finished and no difference is left."""
        items = self.settled_items() if len(self.finished) > 1 else None
        return None if items is None else outcome.review_totals(self.night, items)

    def topics(self) -> list[ComparedItem]:
        """What the finished reviews say of each event, and how any difference was settled."""
        with self.lock:
            settled = apply_marks(self._detected, self._placed(self._settled.marks))
            return compare_reviews({who: self.items(who) for who in self.finished}, settled)

    def final_items(self, who: str | None = None) -> list[ReviewItem]:
        """One annotator's review, or by default all of them with their differences settled."""
        names = ", ".join(sorted(self.reviews))
        if not self.reviews:
            advice = " ".join([*self.notes, "Make one with `somnocam serve`."])
            raise InputError(f"{self._folder}: has no review. {advice}")
        if who is not None and who not in self.reviews:
            raise InputError(f"{self._folder}: has no review by {who!r}, only by {names}.")
        if who is not None or len(self.reviews) == 1:
            return self.items(who or names)
        if not self.finished:
            raise InputError(f"{self._folder}: none of {names} has finished. Choose an annotator.")
        if (settled := self.settled_items()) is None:
            unsettled = sum(topic.outcome is None for topic in self.topics())
            raise InputError(
                f"{self._folder}: has {format_count(unsettled, 'difference')} between its reviews. "
                "Settle them, or choose an annotator."
            )
        return settled

    def settled_items(self) -> list[ReviewItem] | None:
        """Return what stands of the finished reviews, or None while they still differ."""
        outcomes = [topic.outcome for topic in self.topics()]
        return None if None in outcomes else [item for item in outcomes if item]

    def act(
        self,
        who: str,
        op: str,
        action_id: str,
        key: str | Sequence[str] | None,
        *,
        timeline: str | None = None,
        **changes: Unpack[MarkChanges],
    ) -> LoggedAction:
        """Save an action, whole or not at all. Sent again with the same id, it is not done twice.

        `op` is "accept", "reject", "edit", "add", "undo", "redo", "finish" or "reopen". An action
        on several keys is undone in one step. `timeline` is that of the night as `who` saw it.
        """
        with self.lock:
            if earlier := self.actions.get((who, action_id)):
                return earlier
            self._check_timeline(timeline)
            review = self.review(who)
            if op in ("finish", "reopen"):
                return self._save(who, op, action_id, {None: None})
            if review.is_finished:
                raise ReviewError("This review is finished. Reopen it to change it.")
            if op in ("undo", "redo"):
                if not (steps := review.undo if op == "undo" else review.redo):
                    raise ReviewError(f"There is nothing to {op}.")
                return self._save(who, op, action_id, dict(steps[-1].items()))
            if op == "add":
                return self._save(
                    who, op, action_id, {f"added-{action_id}": self._new(who, changes)}
                )
            if "replaces" in changes:
                raise ReviewError("Only a mark that is being added can replace an event.")
            keys = [key] if isinstance(key, str) else key
            items = {item.key: item for item in self.items(who)}
            if not keys or not items.keys() >= set(keys):
                raise ReviewError("That event is not in this review. Load the page again.")
            changed = (self._changed(review, items[each], op, changes) for each in keys)
            return self._save(who, op, action_id, dict(zip(keys, changed, strict=True)))

    def settle(
        self, who: str, action_id: str, key: str, choice: str, *, timeline: str | None = None
    ) -> LoggedAction:
        """Settle a difference in favour of the annotator named `choice`."""
        with self.lock:
            if earlier := self.actions.get((who, action_id)):
                return earlier
            self._check_timeline(timeline)
            topic = next((each for each in self.topics() if each.key == key), None)
            if topic is None or choice not in topic.versions:
                raise ReviewError("There is no such difference or annotator. Load the page again.")
            chosen = topic.versions[choice]
            mark = topic.version(choice).mark
            if chosen:
                mark = self._whole_mark(self.review(choice), chosen)
            if topic.first.detected:  # whichever version is chosen, it is about that event
                event = next(i for i in self._detected.values() if i.number == topic.first.number)
                key = event.key
            settled_key = topic.settled.key if topic.settled else key
            return self._save(who, "settle", action_id, {settled_key: mark})

    def _check_timeline(self, timeline: str | None) -> None:
        if timeline not in (None, self.timeline):
            raise ReviewError(
                "This night was analysed again after the page was opened. Load the page again."
            )

    def _placed(self, marks: Mapping[str, Mark | None]) -> dict[str, Mark]:
        """Return the marks that this analysis shows, on its clock."""
        placed = {key: mark and self._log.place(key, mark) for key, mark in marks.items()}
        return {key: mark for key, mark in placed.items() if mark}

    def _whole_mark(self, review: AnnotatorReview, item: ReviewItem) -> Mark:
        """Return an item's mark as it was made, with any part that this analysis leaves out."""
        mark = review.marks.get(item.key)
        return mark if mark and self._log.place(item.key, mark) else item.mark

    def _new(self, who: str, changes: MarkChanges) -> Mark:
        if not {"onset_s", "duration_s", "type"} <= set(changes):
            raise ReviewError("A new mark needs onset_s, duration_s and type.")
        if len(self.review(who).marks) >= MAX_MARKS:
            raise ReviewError(f"This review has reached the limit of {MAX_MARKS} marks.")
        mark = self._checked(Mark(**changes, analysis=self._analysis))
        replaceable = (item.key for item in self.items(who) if item.mark.origin)
        if mark.replaces and mark.replaces not in replaceable:
            raise ReviewError("Only a detected event of this review can be replaced.")
        return mark

    def _changed(
        self, review: AnnotatorReview, item: ReviewItem, op: str, changes: MarkChanges
    ) -> Mark:
        """Changing an event's type or edges accepts it. Writing a note decides nothing."""
        family = FAMILY_OF.get(changes.get("type", item.mark.type))
        if family != item.family and not {family, item.family} <= set(EVENT_FAMILIES):
            raise ReviewError(f"A mark of type {item.mark.type} cannot become {changes['type']}.")
        verdict = _VERDICTS.get(op, "accepted" if set(changes) - {"note"} else item.mark.verdict)
        is_moved = bool({"onset_s", "duration_s"} & set(changes))
        mark = item.mark if is_moved or family != item.family else self._whole_mark(review, item)
        mark = replace(mark, verdict=verdict, **changes)
        if mark.origin is None:  # wherever it is moved, it replaces what it does now and no more
            replaces = item.replaced.key if item.replaced else mark.replaces
            mark = replace(mark, replaces=replaces, analysis=self._analysis)
        return self._checked(mark) if is_moved else mark

    def _checked(self, mark: Mark) -> Mark:
        duration_s = self.night.summary["recording"]["duration_s"]
        if mark.type not in FAMILY_OF:
            raise ReviewError(f"There is no type {mark.type!r}.")
        if not (
            mark.onset_s >= 0 and mark.duration_s >= SHORTEST_S and mark.end_s < duration_s + 1
        ):
            raise ReviewError(
                f"A mark must last {SHORTEST_S} s or more, between 0 and {duration_s:g} s."
            )
        return replace(mark, onset_s=round(mark.onset_s, 2), duration_s=round(mark.duration_s, 2))

    def _save(
        self, who: str, op: str, action_id: str, marks: Mapping[str | None, Mark | None]
    ) -> LoggedAction:
        """Write a line for each mark, and return the first, which has the action's own id."""
        if len(self.actions) + len(marks) > MAX_ACTIONS:
            raise ReviewError(f"This night has reached the limit of {MAX_ACTIONS} actions.")
        at = datetime.now(UTC).isoformat(timespec="milliseconds")
        group = action_id if len(marks) > 1 else None
        actions = []
        for number, (key, mark) in enumerate(marks.items()):
            line_id = f"{action_id}.{number}" if number else action_id
            timed = mark and replace(mark, timeline=mark.timeline or self.timeline)
            actions.append(LoggedAction(line_id, at, who, op, key, timed, group, self.timeline))
        self._log.append(actions)
        for action in actions:
            self._apply(action)
        return actions[0]

    def _apply(self, action: LoggedAction) -> None:
        self.actions[action.who, action.id] = action
        self._totals.pop(action.who, None)
        if action.op in ("finish", "reopen", "settle"):
            vars(self).pop("settled_totals", None)
        if action.op == "settle":
            self._settled.apply(action)
        else:
            self.reviews.setdefault(action.who, AnnotatorReview()).apply(action)
