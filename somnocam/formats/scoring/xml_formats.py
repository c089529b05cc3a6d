"""Scoring in XML: NSRR, Compumedics Profusion, Philips Alice RML, Luna and ELAN."""

import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from somnocam.core.constants import EPOCH_S, LIGHTS_OFF, LIGHTS_ON, UNSCORED
from somnocam.core.dates import split_date_and_time
from somnocam.errors import InputError
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.luna import add_annotation, time_of_day_s
from somnocam.formats.scoring.vocabulary import parse_posture, parse_stage
from somnocam.formats.tables.reading import NoHeaderError

_PROFUSION_STAGES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "R"}


def read_markup(path: Path, text: str) -> ScoringData:
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text.lstrip()))
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{path}: its XML is cut off or broken ({error}).") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag not in _READERS:
        raise NoHeaderError(f"{path}: is XML of a kind that is not known, <{root.tag}>.")
    name, reader = _READERS[root.tag]
    try:
        reader(root, scored := ScoringData(path, name))
    except (ValueError, KeyError) as error:
        raise InputError(f"{path}: has a time that is missing or impossible ({error}).") from error
    return scored


def _nsrr(root: Element, scored: ScoringData) -> None:
    for event in root.iter("ScoredEvent"):
        label, times_s = event.findtext("EventConcept", ""), _times_s(event)
        if label == "Recording Start Time":
            scored.duration_s = times_s[1] or None
            scored.clock_s = time_of_day_s(event.findtext("ClockTime", ""))
        elif event.findtext("EventType", "").startswith("Stages"):
            scored.add_state(*times_s, label, parse_stage(label.partition("|")[0]))
        else:
            add_annotation(scored, *times_s, label, about=_fields(event))


def _profusion(root: Element, scored: ScoringData) -> None:
    epoch_s = _number(root.findtext("EpochLength") or str(EPOCH_S))
    for event in root.iter("ScoredEvent"):
        add_annotation(scored, *_times_s(event), event.findtext("Name", ""), about=_fields(event))
    for index, stage in enumerate(root.iter("SleepStage")):
        code = (stage.text or "").strip()
        name = UNSCORED if code in ("6", "9") else _PROFUSION_STAGES.get(code)
        scored.add_state(index * epoch_s, epoch_s, f"code {code}", name)
        scored.duration_s = (index + 1) * epoch_s


def _alice(root: Element, scored: ScoringData) -> None:
    scored.duration_s = (
        sum(_number(s.findtext("Duration", "")) for s in root.iter("Session")) or None
    )
    if moment := split_date_and_time(root.findtext(".//RecordingStart", "")):
        scored.clock_s = moment[1]
    for tag, name in (("LightsOff", LIGHTS_OFF), ("LightsOn", LIGHTS_ON)):
        # Lights on at 0 s stands for no mark.
        text = root.findtext(f".//Session/{tag}", "").strip()
        if text and (_number(text) > 0 or name == LIGHTS_OFF):
            scored.add(_number(text), 0, tag, name)
    for event in root.iter("Event"):
        onset_s, duration_s = (_number(event.attrib[name]) for name in ("Start", "Duration"))
        scored.add(onset_s, duration_s, event.get("Type", ""))
    # The machine's own staging is in the file too, and is no reference.
    _changes(root.iterfind(".//UserStaging//Stage"), "Type", parse_stage, scored)
    _changes(root.iter("BodyPositionItem"), "Position", parse_posture, scored)


def _luna(root: Element, scored: ScoringData) -> None:
    scored.clock_s = time_of_day_s(root.findtext("StartTime", ""))
    scored.duration_s = _number(root.findtext("DurationSeconds", "").strip() or "0") or None
    for each in root.iter("Instance"):
        label = each.get("class") or each.findtext("Class", "")
        if label != "Recording Start Time":
            add_annotation(scored, *_times_s(each), label, each.findtext("Name", ""), is_luna=True)


def _elan(root: Element, scored: ScoringData) -> None:
    slots = {
        slot.get("TIME_SLOT_ID"): slot.get("TIME_VALUE", "") for slot in root.iter("TIME_SLOT")
    }
    for note in root.iter("ALIGNABLE_ANNOTATION"):
        start_s, end_s = (_number(slots[note.get(f"TIME_SLOT_REF{n}")]) / 1000 for n in (1, 2))
        scored.add(start_s, end_s - start_s, note.findtext("ANNOTATION_VALUE", ""))


def _changes(
    items: Iterable[Element], key: str, name_of: Callable[[str], str | None], scored: ScoringData
) -> None:
    """Each lasts until the next, and the last to the end of the study."""
    timed = sorted((_number(item.attrib["Start"]), item.get(key, "")) for item in items)
    for index, (onset_s, label) in enumerate(timed, 1):
        end_s = timed[index][0] if index < len(timed) else scored.duration_s or onset_s + EPOCH_S
        if end_s > onset_s:
            scored.add_state(onset_s, end_s - onset_s, label, name_of(label))


def _fields(event: Element) -> dict[str, str]:
    return {child.tag: child.text or "" for child in event}


def _times_s(event: Element) -> tuple[float, float]:
    if (duration_s := _number(event.findtext("Duration") or "0")) < 0:
        raise ValueError(f"a length of {duration_s:g} s")
    return _number(event.findtext("Start", "")), duration_s


def _number(text: str) -> float:
    if not math.isfinite(number := float(text.replace(",", "."))):
        raise ValueError(text)
    return number


_READERS = {
    "PSGAnnotation": ("NSRR", _nsrr),
    "CMPStudyConfig": ("Profusion", _profusion),
    "PatientStudy": ("Alice", _alice),
    "Annotations": ("Luna", _luna),
    "ANNOTATION_DOCUMENT": ("ELAN", _elan),
}
