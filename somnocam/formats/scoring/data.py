"""A technician's scoring as it is read, with all that the user should know about the reading."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from somnocam.core.clocks import StartTime
from somnocam.core.constants import EPOCH_S, POSTURES, STAGES, UNSCORED
from somnocam.core.events import Event
from somnocam.core.schema.psg import Scorer
from somnocam.core.words import format_duration, format_names
from somnocam.formats.scoring.vocabulary import LABELS, read_label

_STATED_LENGTH = re.compile(r"\bdur(?:ation)?\s?[:=]\s*(\d{1,6}(?:[.,]\d{1,6})?)\s?s", re.I)
_MOST_LABELS_LISTED = 20
_NON_REM = "The scoring has non-REM sleep without a depth, which is shown as N2, as Luna does."


@dataclass
class ScoringData:
    """Events, stages and postures, in seconds from the start of the scoring.

    Attributes
    ----------
    format
        The name of the program or the format that it came in.
    start
        When it starts, if it says. Without a time of day, it starts with its PSG.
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
    has_open_posture
        Whether its last posture has no end, and so lasts for as long as any file of the scoring.
    scorer
        Who scored its respiratory events.
    patient_code
        The code that it states, if any. It is never stored in a result.
    """

    path: Path
    format: str
    spans: list[Event] = field(default_factory=list)
    start: StartTime = field(default_factory=StartTime)
    duration_s: float | None = None
    unknown: Counter[str] = field(default_factory=Counter)
    guessed: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_from_nsrr: bool = False
    hypopnea_rule: int | None = None
    has_open_posture: bool = False
    scorer: Scorer = "technician"
    patient_code: str = ""

    @property
    def has_clock_time(self) -> bool:
        """Whether it says at what time of day it starts."""
        return self.start.time_of_day_s is not None

    @property
    def end_s(self) -> float:
        """The time at which its last span ends."""
        return max((span.end_s for span in self.spans), default=0)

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
        is_guess = False
        if not name:
            name, is_guess = read_label(label)
        if name is None or (is_guess and not duration_s):
            self.unknown[_listed_label(label)] += 1
            return
        if is_guess:
            self.guessed[_listed_label(label)] = name
        if name == "N2" and "2" not in label:
            self.note_once(_NON_REM)
        if name != "desaturation":
            size = None
        span = Event(round(onset_s, 3), round(duration_s, 3), name, source="psg", size=size)
        self.spans.append(span)

    def add_state(self, onset_s: float, duration_s: float, label: str, name: str | None) -> None:
        """Add what can only be a stage or a posture, and is neither if it has no `name`."""
        if name:
            self.add(onset_s, duration_s, label, name)
        else:
            self.unknown[_listed_label(label)] += 1

    def note_once(self, note: str) -> None:
        """Add a note for the user that many rows may call for."""
        if note not in self.notes:
            self.notes.append(note)

    def fill_in_lengths(self) -> None:
        """Sort the spans, and make each stage or posture without a length last until the next."""
        self.spans.sort(key=lambda span: span.onset_s)
        self._extend_to_the_next((*STAGES, UNSCORED))
        self._extend_to_the_next(POSTURES)

    def counts(self) -> dict[str, int]:
        """Return the number of spans of each type."""
        return dict(Counter(span.type for span in self.spans))

    def remarks(self) -> list[str]:
        """Return all that the user should know of how it was read: its notes and odd labels."""
        remarks = list(self.notes)
        name = self.path.name
        if self.unknown:
            labels = [f"{label!r} ({count})" for label, count in self.unknown.most_common()]
            listed = format_names(labels, _MOST_LABELS_LISTED)
            remarks.append(f"{name} has labels that are not known and are left out: {listed}.")
        if self.guessed:
            pairs = [f"{label!r} as {LABELS[kind]}" for label, kind in self.guessed.items()]
            listed = format_names(pairs, _MOST_LABELS_LISTED)
            remarks.append(f"{name} has labels that are only partly known. It takes {listed}.")
        return remarks

    def _extend_to_the_next(self, types: Collection[str]) -> None:
        """Give a length to each span of these types that has none.

        In a list of every epoch, the last lasts one epoch. In a list of changes, it lasts until
        the scoring ends.
        """
        onsets_s = sorted({span.onset_s for span in self.spans if span.type in types})
        next_onset_s = dict(pairwise(onsets_s))
        steps_s = [later - earlier for earlier, later in pairwise(onsets_s)]
        lists_every_epoch = bool(steps_s) and max(steps_s) < EPOCH_S + 1
        last_end_s = 0 if lists_every_epoch else self.duration_s or self.end_s
        for index, span in enumerate(self.spans):
            if span.type not in types or span.duration_s:
                continue
            end_s = next_onset_s.get(span.onset_s, max(last_end_s, span.onset_s + EPOCH_S))
            length_s = end_s - span.onset_s
            self.spans[index] = replace(span, duration_s=round(length_s, 3))
            is_last = span.onset_s not in next_onset_s
            if is_last and span.type in POSTURES and not lists_every_epoch:
                self.has_open_posture = True
            is_sleep = span.type in STAGES and span.type != "W"
            if is_last and is_sleep and length_s > 2 * EPOCH_S:
                self.notes.append(
                    f"The last stage in {self.path.name}, {span.type}, has no end. It is taken "
                    f"to last {format_duration(length_s)}, until the scoring ends."
                )


def _listed_label(label: str) -> str:
    """Return a label without its measurements, so that those which differ only so are one."""
    short = unicodedata.normalize("NFC", label[:80]).strip()
    return re.sub(r"\d+[.,]\d+", "#", short)
