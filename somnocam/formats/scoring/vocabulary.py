"""One set of names for what every program calls something else."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from somnocam.types import POSTURES, STAGES, Event

UNSCORED = "unscored"
LABELS = {
    "obstructive_apnea": "Obstructive Apnea",
    "central_apnea": "Central Apnea",
    "mixed_apnea": "Mixed Apnea",
    "apnea": "Apnea",
    "hypopnea": "Hypopnea",
    "rera": "RERA",
    "arousal": "Arousal",
    "desaturation": "SpO2 desaturation",
    "snore": "Snore",
    "body_movement": "Body Movement",
    "limb_movement": "Limb Movement",
    "posture_change": "Posture Change",
    "artefact": "Artefact",
    "gap": "Gap",
    "out_of_view": "Out of View",
    **{stage: f"Sleep stage {stage}" for stage in STAGES},
}
_APNEA, _STAGE = "apn(o?ea|ee|oe)", "(sleep|stage|stade|stadium)*"
# Patterns for a label in lower case, without its accents, spaces and punctuation.
_PATTERNS = {
    "W": f"{_STAGE}(w|wake|awake|wach|eveil|s0)|(sleep)?stage0",
    "N1": f"{_STAGE}(n|s|nrem|nonrem)1|(sleep)?stage1(sleep)?",
    "N2": f"{_STAGE}(n|s|nrem|nonrem)2|(sleep)?stage2(sleep)?",
    "N3": f"{_STAGE}(n|s|nrem|nonrem)[34]|(sleep)?stage[34](sleep)?",
    "R": f"{_STAGE}(r|rem|remsleep|sp)|(sleep)?stage5",
    UNSCORED: f"{_STAGE}(unscored|notscored|nostage|mt|movementtime|)",
    "obstructive_apnea": f"obstru[ck]tive?{_APNEA}|({_APNEA}|a)(obstru[ck]tive?|o)|oa|osa",
    "central_apnea": f"[cz]entrale?{_APNEA}|({_APNEA}|a)([cz]entrale?|c)|ca",
    "mixed_apnea": f"(mixed|gemischte){_APNEA}|({_APNEA}|a)(mixed|mixte|m)|ma",
    "apnea": f"(unclassified)?{_APNEA}",
    "hypopnea": r"(obstru[ck]tive|[cz]entrale?|mixed|h)?hypo?a?pn(o?ea|ee|oe)\w*|hyp[ocm]?",
    "rera": r"rera|respiratoryeffortrelatedarousal",
    "arousal": r"\w*arousal\w*|microeveil",
    "desaturation": r"(sp[o0]2|oxygen|relative)?desat(uration)?|entsattigung",
    "snore": r"snor(e|ing)(train)?|singlesnore|ronflements?|schnarchen",
    "body_movement": r"bodymovement",
    "limb_movement": r"(periodic)?(limb|leg)(movement|mvt)(left|right)?|p?lm(left|right)?|mj",
    "posture_change": r"posturechange",
    "artefact": r"\w*art[ie]fa[ck]t",
    "gap": "gap",
    "out_of_view": "outofview",
}
_POSTURE_PATTERNS = {
    "supine": "supine|(on)?back|lieup|faceup|dos|rucken(lage)?",
    "left": "left(side|lateral)?|lieleft|gauche|links",
    "right": "right(side|lateral)?|lieright|droite|rechts",
    "prone": "prone|front|stomach|belly|liedown|facedown|ventre|bauch(lage)?",
    "sitting": "sit(ting)?|seated|up(right)?|debout|aufrecht",
    "empty": "empty|outofbed|absent",
}
_INITIALS = {"s": "supine", "l": "left", "r": "right", "p": "prone"}


@dataclass
class Scored:
    """Events, stages and postures, in seconds from the start of the scoring.

    Attributes
    ----------
    clock_s
        The time of day at which it starts, if it says. Otherwise it starts with its PSG.
    duration_s
        The length of the study, if it says.
    unknown
        The labels that have no name here, and how often each came.
    """

    path: Path
    format: str
    spans: list[Event] = field(default_factory=list)
    clock_s: float | None = None
    duration_s: float | None = None
    unknown: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def add(self, onset_s: float, duration_s: float, label: str, name: str | None = None) -> None:
        if name := name or named(label):
            self.spans.append(Event(round(onset_s, 3), round(duration_s, 3), name, source="psg"))
        else:
            self.unknown[label] += 1

    def counts(self) -> dict[str, int]:
        return dict(Counter(span.type for span in self.spans))

    def remarks(self) -> list[str]:
        """All that the user should know of how it was read."""
        listed = ", ".join(f"{label!r} ({count})" for label, count in self.unknown.most_common())
        unknown = f"{self.path.name} has labels that are not known and are left out: {listed}."
        return self.notes + [unknown] * bool(listed)


def named(label: str) -> str | None:
    """An event type, a stage, "unscored" or a posture."""
    plain = _plain(label.partition("@@")[0].partition("|")[0])
    if not plain and label.strip() != "?":
        return None
    found = (name for name, pattern in _PATTERNS.items() if re.fullmatch(pattern, plain))
    return next(found, None) or (posture_named(label) if len(plain) > 1 else None)


def stage_named(label: str) -> str | None:
    """Among stages, "A" and "Movement" are epochs that could not be scored."""
    name = UNSCORED if _plain(label) in ("a", "m", "movement", "artefact", "na") else named(label)
    return name if name in (*STAGES, UNSCORED) else None


def posture_named(label: str) -> str | None:
    plain = re.sub("^(body)?position", "", _plain(label))
    found = (name for name in POSTURES if re.fullmatch(_POSTURE_PATTERNS[name], plain))
    return next(found, _INITIALS.get(plain))


def _plain(label: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", label[:100].casefold()))
