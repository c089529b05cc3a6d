"""One annotator's marks, with the steps that undo and redo go back to."""

from dataclasses import dataclass, field

from somnocam.results.review_log import LoggedAction, Mark

UndoStep = dict[str, Mark | None]  # by key, with None where there is to be no mark


@dataclass
class AnnotatorReview:
    """The state that one annotator's actions lead to.

    Each mark has the seconds of the timeline that it was made on.
    """

    marks: dict[str, Mark] = field(default_factory=dict)
    undo: list[UndoStep] = field(default_factory=list)
    redo: list[UndoStep] = field(default_factory=list)
    is_finished: bool = False
    _last_group: str | None = None

    def apply(self, action: LoggedAction) -> None:
        """Carry out a line of the log. The lines of one group are undone in one step."""
        if action.key is None:
            self.is_finished = action.op == "finish"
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
