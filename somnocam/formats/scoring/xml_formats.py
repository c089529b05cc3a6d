"""Scoring in XML: NSRR, Compumedics Profusion, Philips Alice RML, Luna and ELAN.

Each has a row in `_READERS`, under the tag of its root.
"""

import math
import re
from collections.abc import Callable, Iterable
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from somnocam.core.clocks import Clock, StartTime
from somnocam.core.constants import EPOCH_S, LIGHTS_OFF, LIGHTS_ON, UNSCORED
from somnocam.core.dates import parse_time_of_day_s
from somnocam.core.labels import stated_code
from somnocam.errors import InputError
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.luna import add_annotation, parse_dotted_start
from somnocam.formats.scoring.source import ScoringFile
from somnocam.formats.scoring.vocabulary import parse_posture, parse_stage
from somnocam.formats.tables.reading import NoHeaderError
from somnocam.formats.tables.workbook import is_workbook

_PROFUSION_STAGES = {
    "0": "W",
    "1": "N1",
    "2": "N2",
    "3": "N3",
    "4": "N3",
    "5": "R",
    "6": UNSCORED,
    "9": UNSCORED,
}


def read_xml(file: ScoringFile) -> list[ScoringData]:
    """Return the scoring in an XML file, or nothing if the file is not XML."""
    text = file.text.lstrip()
    if is_workbook(file.content) or not text.startswith("<"):
        return []
    try:
        # The declaration names an encoding, which no longer holds for decoded text.
        root = ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text))
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{file.path}: its XML is cut off or broken ({error}).") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]  # without its namespace
    if root.tag not in _READERS:
        raise NoHeaderError(f"{file.path}: is XML of a kind that is not known, <{root.tag}>.")
    format_name, reader = _READERS[root.tag]
    scoring = ScoringData(file.path, format_name)
    try:
        reader(root, scoring)
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{file.path}: has a time that is missing or impossible ({error})."
        ) from error
    return [scoring]


def _read_nsrr(root: Element, scoring: ScoringData) -> None:
    for event in root.iter("ScoredEvent"):
        label = event.findtext("EventConcept", "")
        onset_s, duration_s = _onset_and_duration_s(event)
        if label == "Recording Start Time":
            scoring.duration_s = duration_s or None
            scoring.start = parse_dotted_start(event.findtext("ClockTime", ""))
        elif event.findtext("EventType", "").startswith("Stages"):
            scoring.add_state(onset_s, duration_s, label, parse_stage(label.partition("|")[0]))
        else:
            add_annotation(scoring, onset_s, duration_s, label, fields=_child_texts(event))


def _read_profusion(root: Element, scoring: ScoringData) -> None:
    epoch_s = _parse_number(root.findtext("EpochLength") or str(EPOCH_S))
    for event in root.iter("ScoredEvent"):
        label = event.findtext("Name", "")
        onset_s, duration_s = _onset_and_duration_s(event)
        add_annotation(scoring, onset_s, duration_s, label, fields=_child_texts(event))
    for index, stage in enumerate(root.iter("SleepStage")):
        code = (stage.text or "").strip()
        scoring.add_state(index * epoch_s, epoch_s, f"code {code}", _PROFUSION_STAGES.get(code))
        scoring.duration_s = (index + 1) * epoch_s


def _read_alice(root: Element, scoring: ScoringData) -> None:
    sessions_s = [_parse_number(each.findtext("Duration", "")) for each in root.iter("Session")]
    scoring.duration_s = sum(sessions_s) or None
    scoring.patient_code = stated_code(root.findtext("Patient/PatientID", ""))
    start_s = parse_time_of_day_s(root.findtext(".//RecordingStart", ""))
    scoring.start = StartTime(time_of_day_s=start_s)
    lights_off = root.findtext(".//Session/LightsOff", "").strip()
    if lights_off:
        scoring.add(_parse_number(lights_off), 0, "LightsOff", LIGHTS_OFF)
    lights_on = root.findtext(".//Session/LightsOn", "").strip()
    if lights_on and _parse_number(lights_on) > 0:  # Lights on at 0 s stands for no mark.
        scoring.add(_parse_number(lights_on), 0, "LightsOn", LIGHTS_ON)
    for event in root.iter("Event"):
        onset_s = _parse_number(event.attrib["Start"])
        duration_s = _parse_number(event.attrib["Duration"])
        scoring.add(onset_s, duration_s, event.get("Type", ""))
    # The machine's own staging is in the file too, and is no reference.
    _add_changes(root.iterfind(".//UserStaging//Stage"), "Type", parse_stage, scoring)
    _add_changes(root.iter("BodyPositionItem"), "Position", parse_posture, scoring)


def _read_luna(root: Element, scoring: ScoringData) -> None:
    scoring.start = parse_dotted_start(root.findtext("StartTime", ""))
    stated_duration = root.findtext("DurationSeconds", "").strip()
    scoring.duration_s = _parse_number(stated_duration or "0") or None
    for instance in root.iter("Instance"):
        label = instance.get("class") or instance.findtext("Class", "")
        if label != "Recording Start Time":
            onset_s, duration_s = _onset_and_duration_s(instance)
            name = instance.findtext("Name", "")
            add_annotation(scoring, onset_s, duration_s, label, name, is_luna=True)


def _read_elan(root: Element, scoring: ScoringData) -> None:
    # Our own export is on its video's clock, and says how the PSG's runs against that.
    properties = {each.get("NAME"): each.text for each in root.iter("PROPERTY")}
    offset_s = _parse_number(properties.get("psg_offset_s") or "0")
    clock = Clock.from_ppm(offset_s, _parse_number(properties.get("psg_drift_ppm") or "0"))
    slots_ms = {}
    for slot in root.iter("TIME_SLOT"):
        slots_ms[slot.get("TIME_SLOT_ID")] = slot.get("TIME_VALUE", "")
    for note in root.iter("ALIGNABLE_ANNOTATION"):
        onset_s = clock.to_psg(_parse_number(slots_ms[note.get("TIME_SLOT_REF1")]) / 1000)
        end_s = clock.to_psg(_parse_number(slots_ms[note.get("TIME_SLOT_REF2")]) / 1000)
        scoring.add(onset_s, end_s - onset_s, note.findtext("ANNOTATION_VALUE", ""))


def _add_changes(
    items: Iterable[Element], key: str, name_of: Callable[[str], str | None], scoring: ScoringData
) -> None:
    """Add changes of stage or posture. Each lasts until the next, and the last to the end."""
    changes = sorted((_parse_number(item.attrib["Start"]), item.get(key, "")) for item in items)
    for next_index, (onset_s, label) in enumerate(changes, 1):
        if next_index < len(changes):
            end_s = changes[next_index][0]
        else:
            end_s = scoring.duration_s or onset_s + EPOCH_S
        if end_s > onset_s:
            scoring.add_state(onset_s, end_s - onset_s, label, name_of(label))


def _child_texts(event: Element) -> dict[str, str]:
    return {child.tag: child.text or "" for child in event}


def _onset_and_duration_s(event: Element) -> tuple[float, float]:
    duration_s = _parse_number(event.findtext("Duration") or "0")
    if duration_s < 0:
        raise ValueError(f"a length of {duration_s:g} s")
    return _parse_number(event.findtext("Start", "")), duration_s


def _parse_number(text: str) -> float:
    number = float(text.replace(",", "."))
    if not math.isfinite(number):
        raise ValueError(text)
    return number


_READERS = {
    "PSGAnnotation": ("NSRR", _read_nsrr),
    "CMPStudyConfig": ("Profusion", _read_profusion),
    "PatientStudy": ("Alice", _read_alice),
    "Annotations": ("Luna", _read_luna),
    "ANNOTATION_DOCUMENT": ("ELAN", _read_elan),
}
