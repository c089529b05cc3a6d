"""One set of names for what every program calls something else.

A label is read by its parts: a kind of event, a stage or a posture, and words that qualify it.
English is known, with the usual words of French and German and a few of Dutch, Italian and Spanish.

- The first phrase that names an event decides, so "Apnea with Arousal" is an apnea, and
  "Arousal (Apnea)" an arousal. A phrase that ends in "arousal" names an arousal.
- Up to two words may be unknown, as in "Possible apnea". The reading is then a guess.
- A label that is denied or is a remark has no name: "no apneas", "pt still supine".
- Non-REM sleep without a depth is N2, as in Luna.
- A bare number is no stage, since programs number them differently.
"""

import re
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from somnocam.core.constants import (
    LIGHTS_OFF,
    LIGHTS_ON,
    POSTURES,
    RESPIRATORY_TYPES,
    STAGES,
    UNSCORED,
)
from somnocam.formats.tables.text import clean_text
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
_STAGE = "(sleep|schlaf)?(stage|stade|stadium|stadio|fase)"
_NON_REM = "(n|s|nr|nrem|nonrem)"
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
_UNSCORED_WORDS = "a", "m", "l", "u", "movement", "na", "unknown"
_MOST_UNKNOWN_WORDS = 2  # Judgement
_LONGEST_LABEL = 200

_Meanings = list[str | None]
"""The key in `_LEXICON` of each word, or None for a word that is not known."""


class LabelReading(NamedTuple):
    """A label's name here. `is_guess` says that it also has unknown words, or names two events."""

    name: str | None
    is_guess: bool = False


def canonical_name(label: str) -> str | None:
    """Return the event type, stage or posture that a label names, or "unscored", or None."""
    return read_label(label).name


@lru_cache(4096)
def read_label(label: str) -> LabelReading:
    """Return the name that a label has here, and whether that is a guess."""
    label = clean_text(label[:_LONGEST_LABEL])
    label = label.partition("@@")[0]  # EDF+ puts a channel's name after that.
    phrases = [_word_meanings(phrase) for phrase in _CONNECTOR.split(label.replace("_", " "))]
    meanings = [meaning for phrase in phrases for meaning in phrase]
    if len(meanings) > 1 and set(meanings) == {"unsure"}:
        return LabelReading("hypopnea")  # This is how NSRR spells one with over 50% less flow.
    if meanings[:1] == ["initial"] and _CAUSES.keys() & set(meanings):  # as in "A. Obstructive"
        kind = "apnea" if label.lstrip("* ")[0] in "aA" else "hypopnea"
        meanings[0] = kind
        phrases[0][:1] = [kind]
    event_phrases = [index for index, phrase in enumerate(phrases) if _KINDS.keys() & set(phrase)]
    changes_to_posture = "posture_change" in meanings and _POSTURES.keys() & set(meanings)
    if not event_phrases or changes_to_posture:
        return LabelReading(_state_name(label, meanings))
    first = event_phrases[0]
    unknown_words = sum(phrase.count(None) for phrase in phrases[: first + 1])
    if _is_denied(phrases[first], phrases) or unknown_words > _MOST_UNKNOWN_WORDS:
        return LabelReading(None)
    name, is_guess = _event_name(phrases[first], meanings)
    return LabelReading(name, is_guess or unknown_words > 0)


def parse_stage(label: str) -> str | None:
    """Return the stage for a label that can only be one, or None.

    Among stages, "A" and "Movement" are epochs that could not be scored.
    """
    letters = re.sub(r"[\W_]", "", label[:_LONGEST_LABEL].casefold())
    word = re.sub(r"^(sleep)?stage", "", letters)
    name = canonical_name(label)
    if word in _UNSCORED_WORDS or name == "artefact":
        return UNSCORED
    return name if name in _STAGES else None


def parse_posture(label: str) -> str | None:
    """Return the posture for a label that can only be one, or None. An initial is enough."""
    words = [part.word for part in _LEXICON.parts(label) if part.meaning != "position"]
    if len(words) == 1 and words[0] in _INITIALS:
        return _INITIALS[words[0]]
    name = canonical_name(label)
    return name if name in POSTURES else None


def _word_meanings(phrase: str) -> _Meanings:
    return [part.meaning for part in _LEXICON.parts(phrase)]


def _is_denied(event_phrase: _Meanings, phrases: list[_Meanings]) -> bool:
    """Return whether a label says that there is no event, as "no apnea" or "Apnea (deleted)" do."""
    before_the_event = takewhile(lambda meaning: meaning not in _KINDS, event_phrase)
    return "negation" in before_the_event or "denial" in event_phrase or ["denial"] in phrases


def _event_name(phrase: _Meanings, whole_label: _Meanings) -> tuple[str, bool]:
    """Return the event that a phrase names, and whether it might have meant another."""
    known = [meaning for meaning in phrase if meaning]
    kinds = [meaning for meaning in known if meaning in _KINDS]
    first = kinds[0]
    if "artefact" in kinds:
        return "artefact", False
    if first == "arousal" and "rera" in whole_label:
        return "rera", False
    ends_in_arousal = kinds[1:] == ["arousal"] and known[-1] == "arousal"  # as in "PLM Arousal"
    if ends_in_arousal and first != "rera":
        return "arousal", first in RESPIRATORY_TYPES
    causes = _CAUSES.keys() & set(whole_label)
    if first == "apnea" and len(causes) == 1:
        return f"{causes.pop()}_apnea", False
    return first, False


def _state_name(label: str, meanings: _Meanings) -> str | None:
    """Return the stage or the posture that a label names, or None.

    It must stand alone, because a technician's remarks often mention one.
    """
    if "?" in label and set(meanings) <= {"stage"}:
        return UNSCORED
    words = set(meanings) - {"measure"}
    stages = words - {"stage"}
    if len(stages) == 1 and stages <= _STAGES.keys():
        return stages.pop()
    postures = words - {"position", "posture_change"}
    if len(postures) == 1 and postures <= _POSTURES.keys():
        return postures.pop()
    return None
