"""What the log's actions lead to: each annotator's marks and steps, and the settlements."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from somnocam.errors import InputError
from somnocam.results.review_log import LoggedAction, Mark

MarksByAnnotator = dict[str, dict[str, Mark]]


class ReviewError(InputError):
    """An action makes no sense for the review as it stands."""


@dataclass
class UndoStep:
    """What some keys go back to, with None for no mark. It has the id of the action it is of."""

    id: str
    marks: dict[str, Mark | None] = field(default_factory=dict)


@dataclass
class AnnotatorReview:
    """The state that one annotator's actions lead to.

    Each mark has the seconds of the timeline that it was made on.
    """

    marks: dict[str, Mark] = field(default_factory=dict)
    undo: list[UndoStep] = field(default_factory=list)
    redo: list[UndoStep] = field(default_factory=list)
    is_finished: bool = False
    is_reopened: bool = False
    _last_group: str | None = None

    @property
    def is_empty(self) -> bool:
        """Whether it says nothing, as when all of it has been undone or removed again."""
        return not any(map(_says_something, self.marks.values()))

    def find_step(self, op: str, step_id: str | None) -> UndoStep:
        """Return the step to "undo" or "redo" that has this id, or by default the last one.

        Raises
        ------
        ReviewError
            If there is none, or a later step has changed one of its marks again.
        """
        later_keys: set[str] = set()
        for step in reversed(self.undo if op == "undo" else self.redo):
            if step_id not in (None, step.id):
                later_keys.update(step.marks)
            elif later_keys.isdisjoint(step.marks):
                return step
            else:
                raise ReviewError("That event has been changed since, on another page.")
        raise ReviewError(f"There is nothing to {op}.")

    def apply(self, action: LoggedAction) -> None:
        """Carry out a line of the log. The lines of one group are undone in one step."""
        if action.key is None:
            was_finished = self.is_finished or self.is_reopened
            self.is_finished = action.op == "finish"
            self.is_reopened = was_finished and not self.is_finished
            return
        steps = self.redo if action.op == "undo" else self.undo
        begins_step = action.group is None or action.group != self._last_group
        if begins_step:
            steps.append(UndoStep(self._begin_step(action)))
        self._last_group = action.group
        steps[-1].marks[action.key] = self.marks.pop(action.key, None)
        if action.mark:
            self.marks[action.key] = action.mark

    def _begin_step(self, action: LoggedAction) -> str:
        """Take away the steps that an action uses up, and return the id of the one that it makes.

        An undo or a redo is of the latest step that has its key, which need not be the last step.
        """
        if action.op not in ("undo", "redo"):
            self.redo.clear()
            return action.id
        steps = self.undo if action.op == "undo" else self.redo
        for index in reversed(range(len(steps))):
            if action.key in steps[index].marks:
                return steps.pop(index).id
        return action.id


class Settlements:
    """The versions that were chosen, and what the finished reviews held when each was chosen."""

    def __init__(self) -> None:
        self.marks: dict[str, Mark] = {}
        self._rounds: list[tuple[MarksByAnnotator, set[str]]] = []

    def apply(self, action: LoggedAction, reviews: Mapping[str, AnnotatorReview]) -> None:
        """Carry out a line that settles a difference between the reviews as they are now."""
        if action.key is None or action.mark is None:
            return
        finished = _finished_marks(reviews)
        if not self._rounds or self._rounds[-1][0] != finished:
            self._rounds.append((finished, set()))
        for _, keys in self._rounds:
            keys.discard(action.key)
        self._rounds[-1][1].add(action.key)
        self.marks.pop(action.key, None)
        self.marks[action.key] = action.mark

    def rounds_before(
        self, reviews: Mapping[str, AnnotatorReview]
    ) -> Iterator[tuple[MarksByAnnotator, set[str]]]:
        """Yield each earlier state of the finished reviews, with the keys settled in it."""
        finished = _finished_marks(reviews)
        for marks, keys in self._rounds:
            if keys and marks != finished:
                yield marks, keys


def _finished_marks(reviews: Mapping[str, AnnotatorReview]) -> MarksByAnnotator:
    return {who: dict(review.marks) for who, review in reviews.items() if review.is_finished}


def _says_something(mark: Mark) -> bool:
    if mark.origin is None:
        return mark.verdict != "rejected"
    return mark.verdict != "pending" or bool(mark.note)
