"""All the reviews of one result, and the actions that change them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from threading import RLock
from typing import Unpack

from somnocam.core.night import NightData
from somnocam.core.schema.summary import ReviewTotals
from somnocam.core.words import format_count
from somnocam.errors import InputError
from somnocam.pipelines.review import outcome
from somnocam.pipelines.review.compare import (
    ComparedItem,
    compare_reviews,
    drop_outdated_settlements,
)
from somnocam.pipelines.review.edits import (
    MarkChanges,
    changes_family,
    check_and_round,
    verdict_after,
)
from somnocam.pipelines.review.history import AnnotatorReview, ReviewError, Settlements, UndoStep
from somnocam.pipelines.review.in_use import (
    ReviewInUse,
    ReviewState,
    choose_review,
    combine_reviews,
)
from somnocam.pipelines.review.marks import (
    ReviewItem,
    apply_marks,
    detected_items,
    detection_digest,
)
from somnocam.pipelines.review.retiming import LogRetimer
from somnocam.results.folder import REVIEWS
from somnocam.results.review_log import LoggedAction, Mark, read_log

MAX_ACTIONS = 500_000  # in all the reviews of a night
MAX_MARKS = 20_000  # in one review
_OF_ANOTHER_RECORDING = (
    f"The result's {REVIEWS} holds a review of another recording, or of another part of this one. "
    "That review is not counted."
)
_OF_ANOTHER_SLEEPER = (
    "This night has a review that may be of another sleeper. That review is kept, and not counted."
)


class ReviewLog:
    """A result's reviews, kept in step with its log file. Threads may share it.

    Attributes
    ----------
    actions
        The lines of the log that are about this recording, by their annotator and id.
    """

    def __init__(self, night: NightData) -> None:
        if night.path is None:
            raise InputError("This night was not saved, so it has no review.")
        self.night = night
        self._night_s = night.summary["recording"]["duration_s"]
        self.lock = RLock()
        self.actions: dict[tuple[str, str], LoggedAction] = {}
        self._histories: dict[str, AnnotatorReview] = {}
        self._folder = night.path
        self._settlements = Settlements()
        self._detected = detected_items(night)
        self._digest = detection_digest(self._detected)
        self._own_reviews: dict[str, ReviewInUse] = {}
        self._retimer = LogRetimer(night, self._detected, read_log(night.path))
        for action in self._retimer.own_actions():
            if (action.who, action.id) not in self.actions:  # two programs may have saved it
                self._apply(action)

    @property
    def timeline(self) -> str:
        """An id that changes whenever a second of this result means another moment or sleeper."""
        return self._retimer.current.id

    @property
    def notes(self) -> list[str]:
        """Sentences that say what the log holds but is not counted."""
        return self.notes_for(self.reviews)

    def notes_for(self, annotators: Iterable[str]) -> list[str]:
        """Return the notes, with only these annotators' marks in them."""
        notes = [_OF_ANOTHER_RECORDING] if self._retimer.has_foreign_actions else []
        if self._retimer.has_partners_actions:
            notes.append(_OF_ANOTHER_SLEEPER)
        left_out = 0
        with self.lock:
            for who in annotators:
                marks = self.review(who).marks
                left_out += len(marks) - len(self._retime_marks(marks))
        if left_out:
            notes.append(
                f"The review has {format_count(left_out, 'mark')} on time or channels that this "
                "analysis leaves out. Such marks are kept, and not counted."
            )
        return notes

    @property
    def reviews(self) -> dict[str, AnnotatorReview]:
        """Each annotator's review by name, in alphabetical order. An empty review is no review.

        Only where there was no event to decide does finishing say something by itself.
        """
        has_events = any(item.family == "respiratory" for item in self._detected.values())
        with self.lock:
            return {
                who: review
                for who, review in sorted(self._histories.items())
                if not review.is_empty or (review.is_finished and not has_events)
            }

    @property
    def annotators(self) -> list[str]:
        """The names of those who have a review, in alphabetical order."""
        return list(self.reviews)

    @property
    def finished(self) -> list[str]:
        """The names of the annotators who have finished, in alphabetical order."""
        return [who for who, review in self.reviews.items() if review.is_finished]

    def review(self, who: str) -> AnnotatorReview:
        """Return one annotator's review, which is empty if they have not begun."""
        return self._histories.get(who) or AnnotatorReview()

    def items(self, who: str) -> list[ReviewItem]:
        """Return the detected events with one annotator's marks applied, in order of time."""
        with self.lock:
            return self._items_with(self.review(who).marks)

    def items_after(self, step: UndoStep) -> dict[str, ReviewItem | None]:
        """Return the items that a step of undo or redo leaves, or None for those it removes."""
        items = {key: self._detected.get(key) for key in step.marks}
        for key, mark in self._retime_marks(step.marks).items():
            items[key] = replace(items[key] or ReviewItem(key, mark), mark=mark)
        return items

    def totals(self, who: str) -> ReviewTotals:
        """Return the figures of one annotator's review."""
        return self.review_by(who).totals

    def review_by(self, who: str) -> ReviewInUse:
        """Return one annotator's own review. It is cached, since every action weighs them all."""
        with self.lock:
            if who not in self._own_reviews:
                review = self.review(who)
                state = ReviewState.FINISHED if review.is_finished else ReviewState.IN_PROGRESS
                items = self.items(who)
                totals = outcome.review_totals(self.night, items)
                is_reopened = review.is_reopened
                self._own_reviews[who] = ReviewInUse(state, (who,), items, totals, is_reopened)
            return self._own_reviews[who]

    @property
    def in_use(self) -> ReviewInUse | None:
        """The review that the night's outputs use, or None if it has no review."""
        return self.in_use_among(self.annotators)

    def in_use_among(self, annotators: Collection[str]) -> ReviewInUse | None:
        """Return the review in use for somebody who may see only these annotators' reviews."""
        with self.lock:
            if len(self.finished) > 1 and set(self.finished) <= set(annotators):
                return self._combined_review
            return choose_review([self.review_by(who) for who in self.reviews if who in annotators])

    @cached_property
    def _combined_review(self) -> ReviewInUse:
        finished = [self.review_by(who) for who in self.finished]
        return combine_reviews(self.night, finished, self.compare_finished())

    def compare_finished(self) -> list[ComparedItem]:
        """Return what the finished reviews say of each event, with any settlement that holds."""
        with self.lock:
            settled = self._items_with(self._settlements.marks)
            compared = compare_reviews({who: self.items(who) for who in self.finished}, settled)
            for reviews, keys in self._settlements.rounds_before(self.reviews):
                items = {who: self._items_with(marks) for who, marks in reviews.items()}
                drop_outdated_settlements(compared, compare_reviews(items, settled), keys)
            return compared

    def final_review(self, who: str | None = None) -> ReviewInUse:
        """Return one annotator's review, or by default the one in use if it has no rival.

        Raises
        ------
        InputError
            If there is no such review, or several reviews are unfinished or still differ.
        """
        names = ", ".join(self.annotators)
        review = self.in_use
        if review is None:
            advice = " ".join([*self.notes, "Make one with `somnocam serve`."])
            raise InputError(f"{self._folder}: has no review. {advice}")
        if who is not None:
            if who not in self.reviews:
                raise InputError(f"{self._folder}: has no review by {who!r}, only by {names}.")
            return self.review_by(who)
        if review.open_differences:
            raise InputError(
                f"{self._folder}: has {format_count(review.open_differences, 'difference')} "
                "between its reviews. Settle them, or choose an annotator."
            )
        if review.rivals:
            raise InputError(f"{self._folder}: none of {names} has finished. Choose an annotator.")
        return review

    def final_items(self, who: str | None = None) -> Sequence[ReviewItem]:
        """Return the items of `final_review`."""
        return self.final_review(who).items

    def act(
        self,
        who: str,
        op: str,
        action_id: str,
        key: str | Sequence[str] | None,
        *,
        timeline: str | None = None,
        step: str | None = None,
        **changes: Unpack[MarkChanges],
    ) -> LoggedAction:
        """Save an action, whole or not at all, and return its first line in the log.

        `op` is "accept", "reject", "edit", "add", "undo", "redo", "finish" or "reopen". An action
        that is sent again with the same id is not done twice. One on several keys is undone in one
        step. `timeline` is that of the night as `who` saw it. `step` is the id of the action to
        undo or redo, if that is not the last.
        """
        with self.lock:
            if (who, action_id) in self.actions:
                return self.actions[who, action_id]
            self._check_timeline(timeline)
            if op in ("finish", "reopen"):
                return self._save(who, op, action_id, {None: None})
            review = self.review(who)
            if review.is_finished:
                raise ReviewError("This review is finished. Reopen it to change it.")
            if op in ("undo", "redo"):
                marks = review.find_step(op, step).marks
                return self._save(who, op, action_id, dict(marks.items()))
            if op == "add":
                mark = self._new_mark(who, changes)
                return self._save(who, op, action_id, {f"added-{action_id}": mark})
            keys = [key] if isinstance(key, str) else key
            return self._save(who, op, action_id, self._change_marks(who, op, keys, changes))

    def settle(
        self, who: str, action_id: str, key: str, choice: str, *, timeline: str | None = None
    ) -> LoggedAction:
        """Settle a difference in favour of the annotator named `choice`, and return its line."""
        with self.lock:
            if (who, action_id) in self.actions:
                return self.actions[who, action_id]
            self._check_timeline(timeline)
            difference = next((each for each in self.compare_finished() if each.key == key), None)
            if difference is None or choice not in difference.versions:
                raise ReviewError("There is no such difference or annotator. Load the page again.")
            if difference.version_of(choice).mark.verdict == "pending":
                raise ReviewError(f"{choice} did not decide that event. Choose another version.")
            chosen = difference.versions[choice]
            if chosen:
                mark = self._unclipped_mark(self.review(choice), chosen)
            else:
                mark = difference.version_of(choice).mark
            return self._save(who, "settle", action_id, {self._settlement_key(difference): mark})

    def _settlement_key(self, difference: ComparedItem) -> str:
        """Return the key to log a settlement under, which is the same whoever is chosen."""
        if difference.settled:
            return difference.settled.key
        if difference.first.detected:
            number = difference.first.number
            return next(item.key for item in self._detected.values() if item.number == number)
        return difference.key

    def _check_timeline(self, timeline: str | None) -> None:
        if timeline not in (None, self.timeline):
            raise ReviewError(
                "This night was analysed again after the page was opened. Load the page again."
            )

    def _items_with(self, marks: Mapping[str, Mark]) -> list[ReviewItem]:
        return apply_marks(self._detected, self._retime_marks(marks))

    def _retime_marks(self, marks: Mapping[str, Mark | None]) -> dict[str, Mark]:
        """Return the marks that this analysis shows, on its clock."""
        shown = {}
        for key, mark in marks.items():
            retimed = mark and self._retimer.retime(key, mark)
            if retimed:
                shown[key] = retimed
        return shown

    def _unclipped_mark(self, review: AnnotatorReview, item: ReviewItem) -> Mark:
        """Return an item's mark as it was made, with any part that this analysis leaves out."""
        mark = review.marks.get(item.key)
        if mark and self._retimer.retime(item.key, mark):
            return mark
        return item.mark

    def _new_mark(self, who: str, changes: MarkChanges) -> Mark:
        if not {"onset_s", "duration_s", "type"} <= set(changes):
            raise ReviewError("A new mark needs onset_s, duration_s and type.")
        if len(self.review(who).marks) >= MAX_MARKS:
            raise ReviewError(f"This review has reached the limit of {MAX_MARKS} marks.")
        mark = check_and_round(Mark(**changes, analysis=self._digest), self._night_s)
        replaceable = (item.key for item in self.items(who) if item.mark.origin)
        if mark.replaces and mark.replaces not in replaceable:
            raise ReviewError("Only a detected event of this review can be replaced.")
        return mark

    def _change_marks(
        self, who: str, op: str, keys: Sequence[str] | None, changes: MarkChanges
    ) -> dict[str | None, Mark]:
        """Return the marks that accepting, rejecting or editing some items gives them."""
        if "replaces" in changes:
            raise ReviewError("Only a mark that is being added can replace an event.")
        items = {item.key: item for item in self.items(who)}
        if not keys or not items.keys() >= set(keys):
            raise ReviewError("That event is not in this review. Load the page again.")
        review = self.review(who)
        return {key: self._change_mark(review, items[key], op, changes) for key in keys}

    def _change_mark(
        self, review: AnnotatorReview, item: ReviewItem, op: str, changes: MarkChanges
    ) -> Mark:
        """Return an item's new mark."""
        has_new_family = changes_family(item, changes)
        is_moved = "onset_s" in changes or "duration_s" in changes
        mark = item.mark if is_moved or has_new_family else self._unclipped_mark(review, item)
        mark = replace(mark, verdict=verdict_after(item, op, changes), **changes)
        if mark.origin is None:
            # Wherever an added mark is moved, it replaces what it replaces now and nothing else.
            replaces = item.replaced.key if item.replaced else mark.replaces
            mark = replace(mark, replaces=replaces, analysis=self._digest)
        return check_and_round(mark, self._night_s) if is_moved else mark

    def _save(
        self, who: str, op: str, action_id: str, marks: Mapping[str | None, Mark | None]
    ) -> LoggedAction:
        """Write a line for each mark, and return the first, which has the action's own id."""
        if len(self.actions) + len(marks) > MAX_ACTIONS:
            raise ReviewError(f"This night has reached the limit of {MAX_ACTIONS} actions.")
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        group = action_id if len(marks) > 1 else None
        actions = []
        for number, (key, mark) in enumerate(marks.items()):
            line_id = f"{action_id}.{number}" if number else action_id
            if mark and not mark.timeline:
                mark = replace(mark, timeline=self.timeline)
            actions.append(LoggedAction(line_id, now, who, op, key, mark, group, self.timeline))
        self._retimer.append(actions)
        for action in actions:
            self._apply(action)
        return actions[0]

    def _apply(self, action: LoggedAction) -> None:
        """Carry out a line of the log in memory, and drop the figures that it outdates."""
        self.actions[action.who, action.id] = action
        if action.op in ("finish", "reopen", "settle"):
            vars(self).pop("_combined_review", None)
        if action.op == "settle":
            self._settlements.apply(action, self.reviews)
        else:
            self._own_reviews.pop(action.who, None)
            self._histories.setdefault(action.who, AnnotatorReview()).apply(action)
