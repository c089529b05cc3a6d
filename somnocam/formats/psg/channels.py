"""Which of a recording's channels is which, by their names or as the user says."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from somnocam.core.arrays import Signal
from somnocam.core.clocks import StartTime, Timing
from somnocam.core.words import format_names
from somnocam.errors import InputError, LimitError
from somnocam.formats.psg.roles import (
    AXIS_ROLES,
    BREATHING_ROLES,
    ROLES,
    best_for_each_role,
    guess_roles,
)
from somnocam.formats.psg.study import open_study, study_files

_MOST_LABELS_LISTED = 40


@dataclass(frozen=True)
class SensorRecording:
    """A recording of signals. `read` fetches a role's, so that only one need be held at a time.

    Attributes
    ----------
    files
        Its files, of which the first is the earliest.
    labels
        The channel that serves each role that was found.
    unused
        The other channels whose names suggest that they could serve, with the role of each. That
        is None for one that shows breathing in some way.
    own_start
        When it starts by its own clock.
    given_start
        When the user says that it starts.
    starts_s
        The time in the recording at which each file with signals starts.
    reading_s
        The time between an oximeter's readings, where its signals repeat each once a second.
    clocks_changed
        Whether summer time began or ended in it. Its times are by the clock that it began with.
    missing_s
        The time in the gaps between its EDF files.
    patient_code
        The code in its header, which is never stored in a result.
    """

    files: Sequence[Path]
    labels: dict[str, str]
    unused: dict[str, str | None]
    fetch: Callable[[str], Signal]
    duration_s: float
    own_start: StartTime = field(default_factory=StartTime)
    given_start: datetime | None = None
    notes: list[str] = field(default_factory=list)
    starts_s: Sequence[float] = (0.0,)
    reading_s: float = 1.0
    clocks_changed: bool = False
    missing_s: float = 0.0
    patient_code: str = ""

    @property
    def path(self) -> Path:
        """Its first file."""
        return self.files[0]

    @property
    def start(self) -> datetime | None:
        """The date and time at which it starts, if the user or else the file gives both."""
        return self.given_start or self.own_start.moment

    @property
    def timing(self) -> Timing:
        """Its start and length, for placing a scoring.

        A scoring is by the recorder's own clock, so the user's time of day only fills in for that.
        """
        start = StartTime.of(self.start)
        if self.own_start.time_of_day_s is not None:
            start = replace(start, time_of_day_s=self.own_start.time_of_day_s)
        return Timing(start, self.duration_s)

    def read(self, role: str) -> Signal | None:
        """Return a role's signal, with voltages in microvolts, or None if no channel serves it.

        A broken channel gives None too, and a note.
        """
        if role not in self.labels:
            return None
        try:
            return self.fetch(self.labels[role])
        except LimitError:
            raise
        except InputError as error:
            self.notes.append(f"{error} It is left out.")
            del self.labels[role]
            return None


def open_psg(
    paths: Path | Sequence[Path], chosen: Mapping[str, str] | None = None
) -> SensorRecording:
    """Open one EDF, or the parts of one study. `chosen` names the channel for any role."""
    chosen = chosen or {}
    given = study_files([paths] if isinstance(paths, Path) else paths)
    study = open_study(given)
    with_signals = [part.edf.path for part in study.parts]
    labels = assign_roles(with_signals[0], study.labels, chosen)
    for label in _used_labels(labels, study.labels):
        study.check_channel(label)
    return SensorRecording(
        files=list(dict.fromkeys(with_signals + given)),
        labels=labels,
        unused=unused_channels(study.labels, labels, chosen),
        fetch=with_derivations(study.read, study.labels),
        duration_s=study.duration_s,
        own_start=study.parts[0].edf.start,
        notes=study.notes,
        starts_s=[part.offset_s for part in study.parts],
        missing_s=study.missing_s,
        patient_code=study.patient_code,
    )


def assign_roles(path: Path, labels: Sequence[str], chosen: Mapping[str, str]) -> dict[str, str]:
    """Return the channel for each role that has one: the user's choice, or else the best guess.

    A chosen name may be a label, "A-B" for a difference, "-A" for its inverse, or "none".
    """
    listed = format_names(labels, _MOST_LABELS_LISTED)
    chosen = {role.casefold(): name for role, name in chosen.items()}
    for role, name in chosen.items():
        if role not in ROLES:
            raise InputError(f"A channel cannot be {role!r}. Give one of {', '.join(ROLES)}.")
        if name.casefold() != "none" and not _derivation_terms(name, labels):
            raise InputError(f"{path}: has no channel {name!r}. Choose among: {listed}.")
    # A channel that was chosen for one role is not also guessed for another.
    exclusive = {role: name for role, name in chosen.items() if role not in AXIS_ROLES}
    taken = _used_labels(exclusive, labels)
    free = {label: guess for label, guess in guess_roles(labels).items() if label not in taken}
    roles = best_for_each_role(free, labels) | chosen
    if chosen.get("airflow", "").casefold() == "none" and "thermal" not in chosen:
        roles.pop("thermal", None)
    roles = {role: name for role, name in roles.items() if name.casefold() != "none"}
    if not roles:
        raise InputError(
            f"{path}: none of its channels has a name that is known. Choose which channel is "
            f"which (--channel thorax=NAME). It has: {listed}."
        )
    return roles


def unused_channels(
    labels: Sequence[str], roles: Mapping[str, str], chosen: Mapping[str, str]
) -> dict[str, str | None]:
    """List the likely channels that serve no role, apart from those of a role that was chosen."""
    used = _used_labels(roles, labels)
    settled_roles = {role.casefold() for role in chosen} | set(AXIS_ROLES)
    return {
        label: guess.role
        for label, guess in guess_roles(labels).items()
        if label not in used and guess.role not in settled_roles
    }


def affects_index(role: str | None) -> bool:
    """Return whether the choice of a channel for this role can change the index."""
    return role in BREATHING_ROLES or role in ("spo2", None)


def with_derivations(
    read: Callable[[str], Signal], labels: Sequence[str]
) -> Callable[[str], Signal]:
    """Return a reader of labels that also reads differences, as "A-B", and inverses, as "-A"."""

    def read_derivation(name: str) -> Signal:
        terms = _derivation_terms(name, labels)
        assert terms is not None
        added_label, subtracted_label = terms
        if not subtracted_label:
            return read(added_label)
        if not added_label:
            inverted = read(subtracted_label)
            return replace(inverted, values=0 - inverted.values)
        added = read(added_label)
        subtracted = read(subtracted_label)
        if (added.rate_hz, added.unit) != (subtracted.rate_hz, subtracted.unit):
            raise InputError(f"The two channels of {name} differ in rate or unit.")
        return replace(added, values=added.values - subtracted.values)

    return read_derivation


def parse_channel_choices(pairs: Sequence[str]) -> dict[str, str]:
    """Return the channel for each role, from texts such as "eeg=C4-M1"."""
    choices = {}
    for pair in pairs:
        role, _, name = pair.partition("=")
        if not role or not name:
            raise InputError(f"A channel cannot be {pair!r}. Give its role and name, as eeg=C4-M1.")
        choices[role.strip()] = name.strip()
    return choices


def _derivation_terms(name: str, labels: Sequence[str]) -> tuple[str, str] | None:
    """Return the labels to add and to subtract, of which one may be empty, or None if unknown.

    A label may itself have a hyphen, so the whole name is tried first, and then each hyphen.
    """
    known = {"": ""} | {label.casefold(): label for label in labels}
    hyphens = [index for index, character in enumerate(name) if character == "-"]
    for cut in [len(name), *hyphens]:
        added = name[:cut].strip().casefold()
        subtracted = name[cut + 1 :].strip().casefold()
        if (added or subtracted) and added in known and subtracted in known:
            return known[added], known[subtracted]
    return None


def _used_labels(roles: Mapping[str, str], labels: Sequence[str]) -> set[str]:
    used: set[str] = set()
    for name in roles.values():
        used.update(_derivation_terms(name, labels) or ())
    return used - {""}
