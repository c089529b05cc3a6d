"""Find a result's video again, and read it as the analysis did."""

from datetime import datetime, timedelta
from pathlib import Path

from somnocam.errors import InputError
from somnocam.formats.cards.segments import Recording, find_recording
from somnocam.formats.cards.window import Window, read_zone
from somnocam.schema.summary import Summary


def sources_of(folder: Path, summary: Summary) -> list[Path]:
    """A result's videos: where they were, or else where they went if they moved along with it."""
    sources = [Path(name) for name in summary["recording"]["sources"]]
    if sources[0].exists():
        return sources
    for old in sources[0].parents:
        for new in (folder.parent, folder):
            if (new / sources[0].relative_to(old)).is_file():
                return [new / s.relative_to(old) if old in s.parents else s for s in sources]
    raise InputError(f"{sources[0]}: is no longer there. Put it back, or put it beside its result.")


def window_of(summary: Summary) -> Window:
    """The part of its sources that a result shows. It is open if that is all of them."""
    recording, settings = summary["recording"], summary["provenance"]["settings"]
    if not (recording["start"] and settings.keys() & {"since", "until"}):
        return Window()
    start = datetime.fromisoformat(recording["start"])
    return Window(start, start + timedelta(seconds=recording["duration_s"]))


def start_of_sources(summary: Summary) -> datetime | None:
    """When the first source begins, by the result's clock. Time may have been skipped in it."""
    recording = summary["recording"]
    skipped = timedelta(seconds=recording.get("skipped_s", 0))
    return datetime.fromisoformat(recording["start"]) - skipped if recording["start"] else None


def recording_of(folder: Path, summary: Summary) -> Recording:
    settings = summary["provenance"]["settings"]
    return find_recording(
        sources_of(folder, summary),
        fps=settings.get("fps"),
        start=start_of_sources(summary),
        window=window_of(summary),
        zone=read_zone(settings.get("timezone")),
    )
