"""A technician's scoring as it is read, with all that the user should know about the reading."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise
from pathlib import Path

from somnocam.core.constants import EPOCH_S, POSTURES, STAGES, UNSCORED
from somnocam.core.events import Event
from somnocam.core.words import format_duration, format_names
from somnocam.formats.scoring.vocabulary import LABELS, read_label

_STATED_LENGTH = re.compile(r"\bdur(?:ation)?\s?[:=]\s*(\d{1,6}(?:[.,]\d{1,6})?)\s?s", re.I)
_LISTED = 20
_NON_REM = "The scoring has non-REM sleep without a depth, which is shown as N2, as Luna does."


@dataclass
class ScoringData:
    """Events, stages and postures, in seconds from the start of the scoring.

    Attributes
    ----------
    clock_s, day
        The time of day and the date at which it starts, if it says. Otherwise it starts with its
        PSG.
    duration_s
        The length of the study, if it says.
    unknown
        The labels that have no name here, and how often each came.
    guessed
        The labels that were only partly understood, with the name that each was given.
    is_from_nsrr
        Whether it describes its desaturations as NSRR does, which filters hypopneas afterwards.
    hypopnea_rule
        The rule that was applied to its hypopneas here, if any.
    """

    path: Path
    format: str
    spans: list[Event] = field(default_factory=list)
    clock_s: float | None = None
    day: date | None = None
    duration_s: float | None = None
    unknown: Counter[str] = field(default_factory=Counter)
    guessed: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_from_nsrr: bool = False
    hypopnea_rule: int | None = None

    def add(
        self,
        onset_s: float,
        duration_s: float,
        label: str,
        name: str | None = None,
        size: float | None = None,
    ) -> None:
        """Add a span under `name`, or else under the name that its label has.

        A length of 0 or NaN is not known. The label may state it, as Natus does. A label without
        a length that is only partly understood is a remark, such as "long apnea". `size` is
        the fall of a desaturation.
        """
        if not duration_s > 0:
            stated = _STATED_LENGTH.search(label[:200])
            duration_s = float(stated[1].replace(",", ".")) if stated else 0
        name, is_guess = (name, False) if name else read_label(label)
        if name is None or (is_guess and not duration_s):
            self.unknown[_shortened(label)] += 1
            return
        if is_guess:
            self.guessed[_shortened(label)] = name
        if name == "N2" and "2" not in label and _NON_REM not in self.notes:
            self.notes.append(_NON_REM)
        size = size if name == "desaturation" else None
        times_s = round(onset_s, 3), round(duration_s, 3)
        self.spans.append(Event(*times_s, name, source="psg", size=size))

    def add_state(self, onset_s: float, duration_s: float, label: str, name: str | None) -> None:
        """Add what can only be a stage or a posture, and is neither if it has no `name`."""
        if name:
            self.add(onset_s, duration_s, label, name)
        else:
            self.unknown[_shortened(label)] += 1

    def close(self) -> None:
        """Give a length to the stages and postures that have none."""
        self.spans.sort(key=lambda span: span.onset_s)
        for names in ((*STAGES, UNSCORED), POSTURES):
            self._last_until_the_next(names)

    @property
    def end_s(self) -> float:
        return max((span.end_s for span in self.spans), default=0)

    def counts(self) -> dict[str, int]:
        return dict(Counter(span.type for span in self.spans))

    def remarks(self) -> list[str]:
        """Say all that the user should know of how it was read."""
        remarks, name = list(self.notes), self.path.name
        if self.unknown:
            labels = [f"{label!r} ({count})" for label, count in self.unknown.most_common()]
            listed = format_names(labels, _LISTED)
            remarks.append(f"{name} has labels that are not known and are left out: {listed}.")
        if self.guessed:
            pairs = [f"{label!r} as {LABELS[kind]}" for label, kind in self.guessed.items()]
            listed = format_names(pairs, _LISTED)
            remarks.append(f"{name} has labels that are only partly known. It takes {listed}.")
        return remarks

    def _last_until_the_next(self, names: Collection[str]) -> None:
        """In a list of every epoch, the last is one epoch. In a list of changes, it goes on."""
        onsets_s = sorted({span.onset_s for span in self.spans if span.type in names})
        next_s = dict(pairwise(onsets_s))
        lists_epochs = bool(next_s) and all(b - a < EPOCH_S + 1 for a, b in next_s.items())
        last_s = 0 if lists_epochs else self.duration_s or self.end_s
        for index, span in enumerate(self.spans):
            if span.type in names and not span.duration_s:
                end_s = next_s.get(span.onset_s, max(last_s, span.onset_s + EPOCH_S))
                self.spans[index] = replace(span, duration_s=round(end_s - span.onset_s, 3))
                is_open_sleep = span.type in STAGES[1:] and span.onset_s not in next_s
                if is_open_sleep and (length_s := end_s - span.onset_s) > 2 * EPOCH_S:
                    self.notes.append(
                        f"The last stage in {self.path.name}, {span.type}, has no end. It is taken "
                        f"to last {format_duration(length_s)}, until the scoring ends."
                    )


def _shortened(label: str) -> str:
    """Leave out measurements, so that labels which differ only in those are listed once."""
    return re.sub(r"\d+[.,]\d+", "#", unicodedata.normalize("NFC", label[:80]).strip())
