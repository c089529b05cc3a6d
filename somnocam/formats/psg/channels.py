"""Which of a recording's channels is which, by their usual names or as the user says."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from somnocam.errors import InputError, LimitError
from somnocam.formats.psg.edf import open_edf
from somnocam.types import Signal

BREATHING_ROLES = "thorax", "abdomen", "airflow", "mat"
_REFERENCE = "[ma][12]"
# For each role, patterns for a name without its spaces and punctuation, the best first.
USUAL_NAMES = {
    "thorax": [r"(resp|effort|rip)*(thor(ax|acic)?|tho|chest|ribcage|brust)(res|effort|belt|rip)*"],
    "abdomen": [r"(resp|effort|rip)*(abd(o|om|omen|ominal)?|bauch)(res|effort|belt|rip)*"],
    "airflow": [
        r"(resp)?(nasal(pressure|flow)?|cannula(flow)?|[np]flow|ptaf)",
        r"(resp)?(airflow|flow(patient|th|dr)?|newair|therm(istor|ocouple)?|oronasal|naf)",
    ],
    "spo2": [r"(s[pa][o0]2)+|(oxygen)?sat(uration)?|osat|oxygen(level)?|bloodoxygen|o2"],
    "pulse": [r"pulse(rate)?|heartrate|hr|pr"],
    "ecg": [r"e[ck]g(ii|2)?", r"e[ck]g(i+|\d|[lr]a?|e[ck]g\d?)*|(ml|lead)?ii"],
    "ppg": [r"pleth(ysmogram|ysmography|wv)?|ppg|pulsewave(form)?"],
    "eeg": [
        *(f"(eeg)?{site}{_REFERENCE}" for site in ("f3", "f4", "c4", "c3")),
        r"(eeg)?fpzcz",
        r"eeg\d?",
        r"(eeg)?[fc][34z](ref|le)?",
    ],
    "mat": [r"bcg|ballisto(cardiogram)?|(bed|mat(tress)?)(pressure|sensor)*|pressure(mat)|piezo"],
    **{axis: [rf"(acc(el(erometer)?)?|a)?{axis}(axis|acc)?"] for axis in "xyz"},
}
_VOLTS = {"v": 1e6, "mv": 1e3, "uv": 1, "µv": 1, "μv": 1, "nv": 1e-3}
_LISTED = 40


@dataclass(frozen=True)
class Sensors:
    """A recording of signals. `read` fetches a role's, so that only one need be held at a time.

    Attributes
    ----------
    labels
        The channel that serves each role that was found.
    clock_s
        The time of day at which it starts, which may be known where the date is not.
    """

    path: Path
    labels: dict[str, str]
    fetch: Callable[[str], Signal]
    duration_s: float
    start: datetime | None = None
    clock_s: float | None = None
    notes: list[str] = field(default_factory=list)

    def read(self, role: str) -> Signal | None:
        """Voltages come in microvolts. A broken channel gives None, and a note."""
        if role not in self.labels:
            return None
        try:
            signal = self.fetch(self.labels[role])
        except LimitError:
            raise
        except InputError as error:
            self.notes.append(f"{error} It is left out.")
            del self.labels[role]
            return None
        scale = _VOLTS.get(signal.unit.lower())
        return signal if scale is None else Signal(signal.values * scale, signal.rate_hz, "uV")


def open_psg(path: Path, chosen: Mapping[str, str] | None = None) -> Sensors:
    """`chosen` names the channel for any role."""
    edf = open_edf(path)
    if not edf.channels:
        raise InputError(f"{path}: holds annotations but no signals. Give it as the scoring.")
    channels = {channel.label: channel for channel in reversed(edf.channels)}
    labels = assign_roles(path, [channel.label for channel in edf.channels], chosen or {})
    fetch = deriving(lambda label: edf.read(channels[label]), list(channels))
    return Sensors(path, labels, fetch, edf.duration_s, edf.start, edf.clock_s, list(edf.notes))


def assign_roles(path: Path, labels: Sequence[str], chosen: Mapping[str, str]) -> dict[str, str]:
    """A chosen name may be a label, "A-B" for a difference, "-A" for its inverse, or "none"."""
    listed = ", ".join(labels[:_LISTED]) + (" and more" if len(labels) > _LISTED else "")
    roles = {}
    for role, patterns in USUAL_NAMES.items():
        found = (label for p in patterns for label in labels if re.fullmatch(p, _plain(label)))
        if label := next(found, None):
            roles[role] = label
    if re.fullmatch(r"(eeg)?[fc][34](ref|le)?", site := _plain(roles.get("eeg", ""))):
        opposite = rf"(eeg)?[ma]{2 if '3' in site else 1}(ref|le)?"
        if mastoid := next((x for x in labels if re.fullmatch(opposite, _plain(x))), None):
            roles["eeg"] += f"-{mastoid}"
    if roles.keys() & {"thorax", "abdomen", "airflow"} or not roles.keys() >= set("xyz"):
        # Each maker of PSG recorders mounts its accelerometer another way.
        roles = {role: label for role, label in roles.items() if role not in set("xyz")}
    for role, name in ((role.casefold(), name) for role, name in chosen.items()):
        if role not in USUAL_NAMES:
            raise InputError(f"A channel cannot be {role!r}. Give one of {', '.join(USUAL_NAMES)}.")
        if name.casefold() == "none":
            roles.pop(role, None)
        elif _terms(name, labels):
            roles[role] = name
        else:
            raise InputError(f"{path}: has no channel {name!r}. Choose among: {listed}.")
    if not roles:
        raise InputError(
            f"{path}: none of its channels has a name that is known. Say what they are, as "
            f"--channel thorax=NAME. It has: {listed}."
        )
    return roles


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


def parse_choices(pairs: Sequence[str]) -> dict[str, str]:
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


def _plain(label: str) -> str:
    return (
        re.sub(r"[(\[].*[)\]]$|[\W_]", "", label.casefold())
        if "(imp" not in label.casefold()
        else ""
    )
