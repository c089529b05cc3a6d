"""What the log's actions lead to: each annotator's marks and steps, and the settlements."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from somnocam.results.review_log import LoggedAction, Mark

UndoStep = dict[str, Mark | None]  # by key, with None where there is to be no mark
MarksByAnnotator = dict[str, dict[str, Mark]]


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
            steps.append({})
            match action.op:
                case "undo":
                    del self.undo[-1:]
                case "redo":
                    del self.redo[-1:]
                case _:
                    self.redo.clear()
        self._last_group = action.group
        steps[-1][action.key] = self.marks.pop(action.key, None)
        if action.mark:
            self.marks[action.key] = action.mark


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
