"""Which of a recording's channels is which, by their names or as the user says."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from somnocam.core.arrays import Signal
from somnocam.core.words import format_names
from somnocam.errors import InputError, LimitError
from somnocam.formats.psg.roles import BREATHING_ROLES, ROLES, best_for_each_role, guess_roles
from somnocam.formats.psg.study import open_study, study_files
from somnocam.formats.tables.times import Recorded

_LISTED = 40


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
    clock_s
        The time of day at which it starts, which may be known where the date is not.
    starts_s
        The time in the recording at which each file with signals starts.
    """

    files: Sequence[Path]
    labels: dict[str, str]
    unused: dict[str, str | None]
    fetch: Callable[[str], Signal]
    duration_s: float
    start: datetime | None = None
    clock_s: float | None = None
    notes: list[str] = field(default_factory=list)
    starts_s: Sequence[float] = (0.0,)

    @property
    def path(self) -> Path:
        return self.files[0]

    @property
    def recorded(self) -> Recorded:
        return Recorded(self.start.date() if self.start else None, self.clock_s, self.duration_s)

    def read(self, role: str) -> Signal | None:
        """Voltages come in microvolts. A broken channel gives None, and a note."""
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
    given = study_files([paths] if isinstance(paths, Path) else paths)
    study = open_study(given)
    files = list(dict.fromkeys([*(part.edf.path for part in study.parts), *given]))
    labels = assign_roles(files[0], study.labels, chosen or {})
    for label in _used(labels, study.labels):
        study.check_size(label)
    unused, first = unused_channels(study.labels, labels, chosen or {}), study.parts[0].edf
    fetch = deriving(study.read, study.labels)
    starts_s = [part.offset_s for part in study.parts]
    return SensorRecording(
        files,
        labels,
        unused,
        fetch,
        study.duration_s,
        first.start,
        first.clock_s,
        study.notes,
        starts_s,
    )


def assign_roles(path: Path, labels: Sequence[str], chosen: Mapping[str, str]) -> dict[str, str]:
    """A chosen name may be a label, "A-B" for a difference, "-A" for its inverse, or "none"."""
    listed, guesses = format_names(labels, _LISTED), guess_roles(labels)
    chosen = {role.casefold(): name for role, name in chosen.items()}
    for role, name in chosen.items():
        if role not in ROLES:
            raise InputError(f"A channel cannot be {role!r}. Give one of {', '.join(ROLES)}.")
        if name.casefold() != "none" and not _terms(name, labels):
            raise InputError(f"{path}: has no channel {name!r}. Choose among: {listed}.")
    # A channel that was chosen for one role is not also guessed for another.
    taken = _used({r: name for r, name in chosen.items() if r not in set("xyz")}, labels)
    free = {label: guess for label, guess in guesses.items() if label not in taken}
    roles = best_for_each_role(free, labels) | chosen
    if chosen.get("airflow", "").casefold() == "none" and "thermal" not in chosen:
        roles.pop("thermal", None)
    if not (roles := {role: name for role, name in roles.items() if name.casefold() != "none"}):
        raise InputError(
            f"{path}: none of its channels has a name that is known. Choose which channel is "
            f"which (--channel thorax=NAME). It has: {listed}."
        )
    return roles


def unused_channels(
    labels: Sequence[str], roles: Mapping[str, str], chosen: Mapping[str, str]
) -> dict[str, str | None]:
    """List the likely channels that serve no role, apart from those of a role that was chosen."""
    used, settled = _used(roles, labels), {*map(str.casefold, chosen), *"xyz"}
    return {
        label: guess.role
        for label, guess in guess_roles(labels).items()
        if label not in used and guess.role not in settled
    }


def affects_index(role: str | None) -> bool:
    """Whether the choice of a channel for this role can change the index."""
    return role in (*BREATHING_ROLES, "spo2", None)


def deriving(read: Callable[[str], Signal], labels: Sequence[str]) -> Callable[[str], Signal]:
    """Extend a reader of labels to differences and inverses."""

    def derived(name: str) -> Signal:
        plus, minus = (read(label) if label else None for label in _terms(name, labels) or ("", ""))
        if minus is None:
            assert plus is not None
            return plus
        if plus and (plus.rate_hz, plus.unit) != (minus.rate_hz, minus.unit):
            raise InputError(f"The two channels of {name} differ in rate or unit.")
        return replace(minus, values=(plus.values if plus else 0) - minus.values)

    return derived


def parse_channel_choices(pairs: Sequence[str]) -> dict[str, str]:
    for pair in pairs:
        if not all(pair.partition("=")):
            raise InputError(f"A channel cannot be {pair!r}. Give its role and name, as eeg=C4-M1.")
    return {role.strip(): name.strip() for role, _, name in (pair.partition("=") for pair in pairs)}


def _terms(name: str, labels: Sequence[str]) -> tuple[str, str] | None:
    """The labels to add and to subtract, of which either may be empty."""
    known = {"": ""} | {label.casefold(): label for label in labels}
    cuts = [len(name), *(index for index, character in enumerate(name) if character == "-")]
    pairs = ((name[:cut].strip().casefold(), name[cut + 1 :].strip().casefold()) for cut in cuts)
    return next(((known[a], known[b]) for a, b in pairs if a + b and {a, b} <= known.keys()), None)


def _used(roles: Mapping[str, str], labels: Sequence[str]) -> set[str]:
    return {label for name in roles.values() for label in _terms(name, labels) or () if label}
