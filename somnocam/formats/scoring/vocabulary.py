"""One set of names for what every program calls something else.

A label is read by its parts: a kind of event, a stage or a posture, and words that qualify it.
"""

import re
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from somnocam.core.constants import LIGHTS_OFF, LIGHTS_ON, POSTURES, STAGES, UNSCORED
from somnocam.storage.lexicon import Lexicon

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
    LIGHTS_OFF: "Lights off",
    LIGHTS_ON: "Lights on",
    **{stage: f"Sleep stage {stage}" for stage in STAGES},
}
_STAGE, _NON_REM = "(sleep|schlaf)?(stage|stade|stadium|stadio|fase)", "(n|s|nr|nrem|nonrem)"
_ANY_NON_REM = f"nr|nrem|nonrem|{_STAGE}n"
_KINDS = {
    "apnea": "apn([o]?ea|ee|oe|eu|eia)?[sn]?",
    "obstructive_apnea": "oa|osa",
    "central_apnea": "ca|csa|za",
    "mixed_apnea": "ma",
    "hypopnea": "h?[yi]po?a?pn(o?ea|ee|oe|eu|eia)?[sn]?|hyp(op?|[cm])?|[ocm]h",
    "rera": "reras?|resp(iratory)?effortrelated(arousal)?",
    "arousal": "(micro|mikro)?arousals?|aro|micror?eveils?|weckreaktion(en)?|microdespertar",
    "desaturation": "de[sz]at(s|urations?|urazione|uracion|uratie)?|entsattigung(en)?",
    "snore": "snor(es?|ing)|ronflements?|schnarchen|ronquidos?|russamento|snurken",
    "body_movement": "(major)?bodymovements?|korperbewegung",
    "limb_movement": "(limb|leg)(movement|mvt|jerk)s?|p?lms?|mp?j|beinbewegung(en)?",
    "posture_change": "(body)?(posture|position)change",
    "artefact": "art[ie]fa[ck]ts?",
    "gap": "gap",
    "out_of_view": "outofview",
    LIGHTS_OFF: "lights?(off|out)|l(off|out)|lichte?raus|lichtaus|lumieres?eteintes?|lichtuit",
    LIGHTS_ON: "lights?on|lon|licht(an|ein|aan)|lumieres?allumees?",
}
_STAGES = {
    "W": f"wake|awake|wakefulness|wach|eveil|veglia|vigilia|w|s0|{_STAGE}0",
    "N1": f"({_NON_REM}|{_STAGE})1",
    "N2": f"({_NON_REM}|{_STAGE})2|{_ANY_NON_REM}",
    "N3": f"({_NON_REM}|{_STAGE})[34]|sws",
    "R": f"rem|sp|r|{_STAGE}5",
    UNSCORED: "unscored|notscored|nostage|unstaged|mt|movementtime|noncote|nichtbewertet",
}
_POSTURES = {
    "supine": "supine|back|lieup|faceup|dos|dorsal|rucken(lage)?",
    "left": "left|lieleft|gauche|links",
    "right": "right|lieright|droite?|rechts",
    "prone": "prone|front|stomach|belly|liedown|facedown|ventre|ventral|bauch(lage)?",
    "sitting": "sit(ting)?|seated|up(right)?|debout|assis|aufrecht",
    "empty": "empty|outofbed|absent",
}
_CAUSES = {
    "obstructive": "ob?stru[ck]?t+i[a-z]{0,3}|obs(tr?)?|o",
    "central": "[cz]entra+le?s?|cen(tr?)?|c",
    "mixed": "mix(ed|te|ta)?|mist[ao]|gemischte?|gemengde|m",
}
_LEXICON = Lexicon(
    {
        **_KINDS,
        **_STAGES,
        **_POSTURES,
        **_CAUSES,
        "initial": "a|h",
        "unsure": "unsure",
        "stage": f"{_STAGE}|sleep|sommeil",
        "position": "(body)?(position|pos)|posture|lage|side|lateral|on|to",
        "negation": "no|not|non|keine?|pas",
        "denial": "index|count|total|rejected|deleted|excluded|invalid"
        "|removed|false|end|ende|fin|stop|calibration|cal|biocal|simulated",
        # These say which event it was, or how it was found, and change nothing here.
        "measure": r"\d+|dur|sec|min|manual|auto(matic)?",
        "detail": "resulting|resp(iratory|iratoire)?|events?|effort|unclassified|type"
        "|spon(t(aneous|an|ane)?)?|isolated|periodic|relative|single|train|sp[o0]2|sao2|oxygen|eeg"
        "|signal|standard|asda|aasm|res|drop|limb|leg|flow|external|rule|[1-4][ab]",
    }
)
_CONNECTOR = re.compile(
    r"\s-+\s|[|()\[\]:;,+&/]|\b(?:with(?:out)?|w/o?|and|after|due|from|mit|ohne|avec|sans|con)\b",
    re.I,
)
_INITIALS = {"s": "supine", "l": "left", "r": "right", "p": "prone"}
_MOST_UNKNOWN_WORDS = 2


class Reading(NamedTuple):
    """`is_guess` says that the label also has words that are not known, or names two events."""

    name: str | None
    is_guess: bool = False


def canonical_name(label: str) -> str | None:
    """Return an event type, a stage, "unscored" or a posture."""
    return read_label(label).name


@lru_cache(4096)
def read_label(label: str) -> Reading:
    """The first phrase that names an event decides, so "Apnea with Arousal" is an apnea."""
    label = label[:200].partition("@@")[0]  # EDF+ puts a channel's name after that
    phrases = [_meanings(phrase) for phrase in _CONNECTOR.split(label.replace("_", " "))]
    every = [meaning for phrase in phrases for meaning in phrase]
    if every.count("unsure") == len(every) > 1:
        return Reading("hypopnea")  # as NSRR spells one with over 50% less flow
    if every[:1] == ["initial"] and set(every[1:]) & _CAUSES.keys():
        initial = "apnea" if label.lstrip("* ")[0] in "aA" else "hypopnea"
        phrases[0][:1] = every[:1] = [initial]
    first = next((i for i, phrase in enumerate(phrases) if _KINDS.keys() & set(phrase)), None)
    if first is None or ("posture_change" in every and _POSTURES.keys() & set(every)):
        return Reading(_state(label, every))
    unknown = sum(phrase.count(None) for phrase in phrases[: first + 1])
    before = takewhile(lambda meaning: meaning not in _KINDS, phrases[first])
    is_denied = "negation" in before or "denial" in phrases[first] or ["denial"] in phrases
    if is_denied or unknown > _MOST_UNKNOWN_WORDS:
        return Reading(None)
    name, is_guess = _kind([meaning for meaning in phrases[first] if meaning], every)
    return Reading(name, is_guess or unknown > 0)


def parse_stage(label: str) -> str | None:
    """Among stages, "A" and "Movement" are epochs that could not be scored."""
    word = re.sub(r"^(sleep)?stage|[\W_]", "", re.sub(r"[\W_]", "", label[:200].casefold()))
    if (
        word in ("a", "m", "l", "u", "movement", "na", "unknown")
        or canonical_name(label) == "artefact"
    ):
        return UNSCORED
    return name if (name := canonical_name(label)) in _STAGES else None


def parse_posture(label: str) -> str | None:
    """Among postures, an initial is enough."""
    words = [part.word for part in _LEXICON.parts(label) if part.meaning != "position"]
    if len(words) == 1 and words[0] in _INITIALS:
        return _INITIALS[words[0]]
    return name if (name := canonical_name(label)) in POSTURES else None


def _meanings(phrase: str) -> list[str | None]:
    return [part.meaning for part in _LEXICON.parts(phrase)]


def _kind(phrase: list[str], every: list[str | None]) -> tuple[str, bool]:
    """Return the event that a phrase names, and whether it might have meant another."""
    first, *others = kinds = [meaning for meaning in phrase if meaning in _KINDS]
    if "artefact" in kinds:
        return "artefact", False
    if first == "arousal" and "rera" in every:
        return "rera", False
    if first != "rera" and others == ["arousal"] == phrase[-1:]:  # as in "PLM Arousal"
        return "arousal", first.endswith("pnea")
    if first == "apnea" and len(causes := _CAUSES.keys() & set(every)) == 1:
        return f"{causes.pop()}_apnea", False
    return first, False


def _state(label: str, meanings: list[str | None]) -> str | None:
    """A stage or a posture must stand alone, because a technician's remarks often mention one."""
    known = set(meanings)
    if "?" in label and known <= {"stage"}:
        return UNSCORED
    for names, fillers in ((_STAGES, {"stage"}), (_POSTURES, {"position", "posture_change"})):
        if len(found := known - fillers - {"measure"}) == 1 and found <= names.keys():
            return found.pop()
    return None
