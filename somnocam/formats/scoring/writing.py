"""Write events for a PSG viewer, for ELAN, or for a spreadsheet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from io import BytesIO
from pathlib import Path
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import edfio

from somnocam.core.clocks import StartTime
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


@dataclass(frozen=True)
class EventExport:
    """Events to be written, in seconds from `start`.

    `video` is the file that they can be seen in, and the time at which it starts on their clock.
    `clock` names the recording whose start is time 0: "psg" or "video".
    """

    events: Sequence[Event]
    duration_s: float
    start: StartTime
    video: tuple[Path, float] | None = None
    clock: str = "video"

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
    rows = []
    for event in export.events:
        row = {name: getattr(event, name) for name in fields}
        row["clock"] = f"{export.clock} clock"
        rows.append(row)
    return csv_bytes([*fields, "clock"], rows)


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
        recording=edfio.Recording(startdate=day),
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
        path, start_s = export.video
        SubElement(header, "MEDIA_DESCRIPTOR", _elan_media(path, start_s))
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


def _elan_media(path: Path, start_s: float) -> dict[str, str]:
    """Return the attributes that link a video, which starts at `start_s` on the events' clock."""
    media = {"MIME_TYPE": "video/*", "TIME_ORIGIN": str(round(-1000 * start_s))}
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
        SubElement(parent, tag).text = str(value)


def _xml_bytes(root: Element) -> bytes:
    indent(root)
    return tostring(root, "utf-8", xml_declaration=True)
