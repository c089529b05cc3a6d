"""Write events for a PSG viewer, for ELAN, or for a spreadsheet."""

import re
import string
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from io import BytesIO
from pathlib import Path
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import edfio

from somnocam.core.clocks import Clock, StartTime
from somnocam.core.constants import EPOCH_S, RESPIRATORY_TYPES, STAGES
from somnocam.core.events import APNEA_OR_HYPOPNEA, Event, kind_of
from somnocam.formats.scoring.vocabulary import LABELS
from somnocam.formats.tables.spreadsheet import csv_bytes

_NSRR_CONCEPTS = {
    "obstructive_apnea": "Obstructive apnea|Obstructive Apnea",
    "central_apnea": "Central apnea|Central Apnea",
    "mixed_apnea": "Mixed apnea|Mixed Apnea",
    "rera": "Respiratory effort related arousal|RERA",
    "arousal": "Arousal|Arousal ()",
    "limb_movement": "Limb movement|Limb Movement",
    "artefact": "Signal artifact|SIGNAL-ARTIFACT",
    "W": "Wake|0",
    "N1": "Stage 1 sleep|1",
    "N2": "Stage 2 sleep|2",
    "N3": "Stage 3 sleep|3",
    "R": "REM sleep|5",
}
_NSRR_GROUPS = {
    **dict.fromkeys(RESPIRATORY_TYPES, "Respiratory"),
    **dict.fromkeys(STAGES, "Stages"),
    "desaturation": "Respiratory",
    "snore": "Respiratory",
    "arousal": "Arousals",
    "limb_movement": "Limb Movement",
}
_SCHEMA = "http://www.w3.org/2001/XMLSchema-instance"
_EDF_YEARS = range(1985, 2085)
_EDF_FIELD_LENGTH = 80  # of the patient's field in the header, and of the recording's
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NO_REVIEW = "none (automatic events)"


@dataclass(frozen=True)
class ExportLabels:
    """Whose night a file is of, and the name of the review that its events are from, if any."""

    patient: str | None = None
    night_date: date | None = None
    review: str | None = None

    def as_cells(self) -> dict[str, str]:
        """Return the labels as text, by the names that the files give them."""
        return {
            "review": self.review or _NO_REVIEW,
            "patient": self.patient or "",
            "night_date": str(self.night_date or ""),
        }


@dataclass(frozen=True)
class LinkedVideo:
    """The file that events can be seen in.

    Attributes
    ----------
    skipped_s
        The time in the file that is the events' time 0.
    psg_clock
        How the clock of the night's PSG runs against the events', if it has a PSG.
    """

    path: Path
    skipped_s: float
    psg_clock: Clock | None


@dataclass(frozen=True)
class EventExport:
    """Events to be written, in seconds from `start`.

    `clock` names the recording whose start is time 0: "psg" or "video".
    """

    events: Sequence[Event]
    duration_s: float
    start: StartTime
    video: LinkedVideo | None = None
    clock: str = "video"
    labels: ExportLabels = field(default_factory=ExportLabels)

    @property
    def time_of_day(self) -> time:
        """The time of day at the start, or midnight if that is not known."""
        midnight = datetime.combine(date(1985, 1, 1), time())
        return (midnight + timedelta(seconds=self.start.time_of_day_s or 0)).time()


def _label(event: Event) -> str:
    return "Apnea or hypopnea" if kind_of(event) == APNEA_OR_HYPOPNEA else LABELS[event.type]


def as_csv(export: EventExport) -> bytes:
    """Return a table with a row for each event."""
    fields = ["onset_s", "duration_s", "type", "confidence", "source"]
    labels = export.labels.as_cells()
    rows = []
    for event in export.events:
        row = {name: getattr(event, name) for name in fields}
        row["clock"] = f"{export.clock} clock"
        rows.append(row | labels)
    return csv_bytes([*fields, "clock", *labels], rows)


def as_edf(export: EventExport) -> bytes:
    """Return an EDF+ file with annotations alone. It must have one, even without events."""
    annotations = []
    for event in export.events:
        annotations.append(edfio.EdfAnnotation(event.onset_s, event.duration_s, _label(event)))
    day = export.start.day
    if day and day.year not in _EDF_YEARS:
        day = None
    edf = edfio.Edf(
        [],
        patient=_edf_patient(export.labels),
        recording=_edf_recording(day, export.labels),
        starttime=export.time_of_day,
        annotations=annotations or [edfio.EdfAnnotation(0, None, "No events")],
    )
    file = BytesIO()
    edf.write(file)
    return file.getvalue()


def as_nsrr(export: EventExport) -> bytes:
    """Return the XML of the National Sleep Research Resource."""
    root = Element("PSGAnnotation")
    _add_children(root, SoftwareVersion="somnocam", EpochLength=EPOCH_S)
    for name, text in export.labels.as_cells().items():
        if text:
            _add_children(root, **{name.title().replace("_", ""): text})
    events = SubElement(root, "ScoredEvents")
    first = SubElement(events, "ScoredEvent")
    _add_children(first, EventType="", EventConcept="Recording Start Time", Start=0)
    _add_children(first, Duration=export.duration_s)
    if export.start.time_of_day_s is not None:
        _add_children(first, ClockTime=f"00.00.00 {export.time_of_day:%H.%M.%S}")
    for event in export.events:
        group = _NSRR_GROUPS.get(event.type, "Technical")
        label = _label(event)
        _add_children(
            SubElement(events, "ScoredEvent"),
            EventType=f"{group}|{group}",
            EventConcept=_NSRR_CONCEPTS.get(kind_of(event), f"{label}|{label}"),
            Start=event.onset_s,
            Duration=event.duration_s,
        )
    return _xml_bytes(root)


def as_elan(export: EventExport) -> bytes:
    """Return an ELAN document with a tier for each type, since those of a tier may not overlap."""
    now = datetime.now(UTC).isoformat(timespec="seconds")
    root = Element("ANNOTATION_DOCUMENT", AUTHOR="somnocam", DATE=now, FORMAT="3.0", VERSION="3.0")
    root.set(f"{{{_SCHEMA}}}noNamespaceSchemaLocation", "http://www.mpi.nl/tools/elan/EAFv3.0.xsd")
    header = SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    if export.video:
        SubElement(header, "MEDIA_DESCRIPTOR", _elan_media(export.video))
    for name, text in _elan_properties(export).items():
        SubElement(header, "PROPERTY", NAME=name).text = _xml_text(text)
    order = SubElement(root, "TIME_ORDER")
    tiers: dict[str, Element] = {}
    for number, event in enumerate(export.events, 1):
        onset_slot = _add_time_slot(order, event.onset_s)
        end_slot = _add_time_slot(order, event.end_s)
        tier = "Stages" if event.type in STAGES else _label(event)
        if tier not in tiers:
            tiers[tier] = SubElement(root, "TIER", LINGUISTIC_TYPE_REF="event", TIER_ID=tier)
        annotation = SubElement(
            SubElement(tiers[tier], "ANNOTATION"),
            "ALIGNABLE_ANNOTATION",
            TIME_SLOT_REF1=onset_slot,
            TIME_SLOT_REF2=end_slot,
            ANNOTATION_ID=f"a{number}",
        )
        _add_children(annotation, ANNOTATION_VALUE=_label(event))
    SubElement(root, "LINGUISTIC_TYPE", LINGUISTIC_TYPE_ID="event", TIME_ALIGNABLE="true")
    return _xml_bytes(root)


WRITERS: dict[str, tuple[str, Callable[[EventExport], bytes]]] = {
    "csv": (".csv", as_csv),
    "edf": (".edf", as_edf),
    "nsrr": (".xml", as_nsrr),
    "elan": (".eaf", as_elan),
}


def _edf_patient(labels: ExportLabels) -> edfio.Patient:
    """Return the header's patient field, with the code and the night's date."""
    dated = [f"night_of_{labels.night_date}"] if labels.night_date else []
    room = _EDF_FIELD_LENGTH - len(" ".join([" X X X", *dated]))
    return edfio.Patient(code=_edf_word(labels.patient or "X", room), additional=dated)


def _edf_recording(day: date | None, labels: ExportLabels) -> edfio.Recording:
    """Return the header's recording field, which ends by saying which events these are."""
    room = _EDF_FIELD_LENGTH - len("Startdate 01-JAN-1985 X X X ")
    events = _edf_word(labels.review or "automatic events", room)
    return edfio.Recording(startdate=day, additional=[events])


def _edf_word(text: str, room: int) -> str:
    """Return text as one word of ASCII, as EDF+ demands. A long one loses its middle."""
    letters = unicodedata.normalize("NFKD", text)
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    word = quote(unaccented.replace(" ", "_"), safe=string.punctuation, errors="replace")
    if len(word) <= room:
        return word
    kept = (room - len("...")) // 2
    return f"{word[:kept]}...{word[-kept:]}"


def _elan_properties(export: EventExport) -> dict[str, object]:
    """Return the labels, the clock, and what puts the video's times back on the PSG's clock."""
    properties: dict[str, object] = {"clock": f"{export.clock} clock"}
    for name, text in export.labels.as_cells().items():
        if text:
            properties[name] = text
    if export.video and export.video.psg_clock:
        properties["psg_offset_s"] = export.video.psg_clock.offset_s
        properties["psg_drift_ppm"] = export.video.psg_clock.drift_ppm
    return properties


def _elan_media(video: LinkedVideo) -> dict[str, str]:
    """Return the attributes that link a video. ELAN's time 0 lies `TIME_ORIGIN` ms into it."""
    path = video.path
    media = {"MIME_TYPE": "video/*", "TIME_ORIGIN": str(round(1000 * video.skipped_s))}
    if path.is_absolute():
        media["MEDIA_URL"] = path.as_uri()
    else:  # ELAN then looks for it beside the file.
        name = quote(path.name, errors="replace")
        media["MEDIA_URL"] = f"file:///{name}"
        media["RELATIVE_MEDIA_URL"] = f"./{name}"
    return media


def _add_time_slot(order: Element, time_s: float) -> str:
    """Add a time to ELAN's list of them, and return its id."""
    slot = f"ts{len(order) + 1}"
    SubElement(order, "TIME_SLOT", TIME_SLOT_ID=slot, TIME_VALUE=str(round(1000 * time_s)))
    return slot


def _add_children(parent: Element, **values: object) -> None:
    for tag, value in values.items():
        SubElement(parent, tag).text = _xml_text(value)


def _xml_text(value: object) -> str:
    """Return a value as text, without the characters that XML cannot hold."""
    return _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", str(value))


def _xml_bytes(root: Element) -> bytes:
    indent(root)
    return tostring(root, "utf-8", xml_declaration=True)
