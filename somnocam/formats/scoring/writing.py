"""Write events for a PSG viewer, for ELAN, or for a spreadsheet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from io import BytesIO
from pathlib import Path
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import edfio

from somnocam.core.constants import EPOCH_S, RESPIRATORY_TYPES, STAGES
from somnocam.core.events import Event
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
    **{f"N{number}": f"Stage {number} sleep|{number}" for number in (1, 2, 3)},
    "R": "REM sleep|5",
}
_SCHEMA = "http://www.w3.org/2001/XMLSchema-instance"


@dataclass(frozen=True)
class EventExport:
    """Events on a clock that starts on `day` at `clock_s`, where those are known.

    `video` is the file that they can be seen in, and the time at which it starts on that clock.
    `clock` names the recording whose start is time 0: "psg" or "video".
    """

    events: Sequence[Event]
    duration_s: float
    day: date | None
    clock_s: float | None
    video: tuple[Path, float] | None = None
    clock: str = "video"

    @property
    def start(self) -> datetime:
        return datetime(1985, 1, 1) + timedelta(seconds=self.clock_s or 0)


def as_csv(export: EventExport) -> bytes:
    columns = ["onset_s", "duration_s", "type", "confidence", "source"]
    rows = ({name: getattr(event, name) for name in columns} for event in export.events)
    return csv_bytes(
        [*columns, "clock"], (row | {"clock": f"{export.clock} clock"} for row in rows)
    )


def as_edf(export: EventExport) -> bytes:
    """EDF+ with annotations alone. It must have one, so the first marks the start."""
    annotations = [
        edfio.EdfAnnotation(e.onset_s, e.duration_s, LABELS[e.type]) for e in export.events
    ]
    day = export.day if export.day and 1985 <= export.day.year < 2085 else None
    edfio.Edf(
        [],
        recording=edfio.Recording(startdate=day),
        starttime=export.start.time(),
        annotations=annotations or [edfio.EdfAnnotation(0, None, "No events")],
    ).write(file := BytesIO())
    return file.getvalue()


def as_nsrr(export: EventExport) -> bytes:
    root = Element("PSGAnnotation")
    _children(root, SoftwareVersion="somnocam", EpochLength=EPOCH_S)
    events = SubElement(root, "ScoredEvents")
    first = SubElement(events, "ScoredEvent")
    _children(first, EventType="", EventConcept="Recording Start Time", Start=0)
    _children(first, Duration=export.duration_s)
    if export.clock_s is not None:
        _children(first, ClockTime=f"00.00.00 {export.start:%H.%M.%S}")
    for event in export.events:
        group, label = _group(event), LABELS[event.type]
        _children(
            SubElement(events, "ScoredEvent"),
            EventType=f"{group}|{group}",
            EventConcept=_NSRR_CONCEPTS.get(event.type, f"{label}|{label}"),
            Start=event.onset_s,
            Duration=event.duration_s,
        )
    return _document(root)


def as_elan(export: EventExport) -> bytes:
    """A tier for each type, since the annotations of a tier may not overlap."""
    now = datetime.now(UTC).isoformat(timespec="seconds")
    root = Element("ANNOTATION_DOCUMENT", AUTHOR="somnocam", DATE=now, FORMAT="3.0", VERSION="3.0")
    root.set(f"{{{_SCHEMA}}}noNamespaceSchemaLocation", "http://www.mpi.nl/tools/elan/EAFv3.0.xsd")
    header = SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    if export.video:
        path, start_s = export.video
        media = {"MIME_TYPE": "video/*", "TIME_ORIGIN": str(round(-1000 * start_s))}
        if path.is_absolute():
            media["MEDIA_URL"] = path.as_uri()
        else:  # ELAN then looks for it beside the file
            name = quote(path.name, errors="replace")
            media |= {"MEDIA_URL": f"file:///{name}", "RELATIVE_MEDIA_URL": f"./{name}"}
        SubElement(header, "MEDIA_DESCRIPTOR", media)
    order, tiers = SubElement(root, "TIME_ORDER"), dict[str, Element]()
    for number, event in enumerate(export.events, 1):
        slots = {f"TIME_SLOT_REF{n}": f"ts{2 * number + n - 2}" for n in (1, 2)}
        for slot, time_s in zip(slots.values(), (event.onset_s, event.end_s), strict=True):
            SubElement(order, "TIME_SLOT", TIME_SLOT_ID=slot, TIME_VALUE=str(round(1000 * time_s)))
        if (name := "Stages" if event.type in STAGES else LABELS[event.type]) not in tiers:
            tiers[name] = SubElement(root, "TIER", LINGUISTIC_TYPE_REF="event", TIER_ID=name)
        holder = SubElement(tiers[name], "ANNOTATION")
        aligned = SubElement(holder, "ALIGNABLE_ANNOTATION", slots, ANNOTATION_ID=f"a{number}")
        _children(aligned, ANNOTATION_VALUE=LABELS[event.type])
    SubElement(root, "LINGUISTIC_TYPE", LINGUISTIC_TYPE_ID="event", TIME_ALIGNABLE="true")
    return _document(root)


WRITERS: dict[str, tuple[str, Callable[[EventExport], bytes]]] = {
    "csv": (".csv", as_csv),
    "edf": (".edf", as_edf),
    "nsrr": (".xml", as_nsrr),
    "elan": (".eaf", as_elan),
}


def _group(event: Event) -> str:
    if event.type in (*RESPIRATORY_TYPES, "desaturation", "snore"):
        return "Respiratory"
    groups = {"arousal": "Arousals", "limb_movement": "Limb Movement"}
    return "Stages" if event.type in STAGES else groups.get(event.type, "Technical")


def _children(parent: Element, **values: object) -> None:
    for tag, value in values.items():
        SubElement(parent, tag).text = str(value)


def _document(root: Element) -> bytes:
    indent(root)
    return tostring(root, "utf-8", xml_declaration=True)
