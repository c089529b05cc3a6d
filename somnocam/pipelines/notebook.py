"""Convert and show a `NightData` in a notebook. Its methods of the same names call these functions."""

from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, get_type_hints

from matplotlib.figure import Figure

from somnocam.core.events import Event
from somnocam.core.extras import import_extra
from somnocam.core.night import Epoch, NightData
from somnocam.errors import InputError
from somnocam.pipelines.export import chosen_review, exported_events, on_psg_clock
from somnocam.pipelines.verdicts import verdict_of
from somnocam.report import figures
from somnocam.report.page import render_card
from somnocam.report.rendering import plot_style

if TYPE_CHECKING:
    from mne import Annotations
    from pandas import DataFrame


def events_dataframe(night: NightData) -> "DataFrame":
    frame = _dataframe(night.events, Event)
    frame.index = import_extra("pandas").RangeIndex(1, len(frame) + 1, name="id")
    return frame


def epochs_dataframe(night: NightData) -> "DataFrame":
    return _dataframe(night.epochs, Epoch).rename_axis("epoch")


def to_annotations(
    night: NightData, *, clock: str, reviewed: bool, annotator: str | None
) -> "Annotations":
    if clock not in ("psg", "video"):
        raise InputError(f"There is no clock {clock!r}. Give 'psg' or 'video'.")
    events = exported_events(night, chosen_review(night, reviewed, annotator))
    if clock == "psg":
        events = list(on_psg_clock(night, events).events)
    return import_extra("mne").Annotations(
        onset=[event.onset_s for event in events],
        duration=[event.duration_s for event in events],
        description=[event.type for event in events],
    )


def plot_night(night: NightData) -> Figure:
    from matplotlib import pyplot  # this chooses a backend, which reports must not depend on

    verdict = verdict_of(night)
    title = "\n".join([verdict.headline, *verdict.doubts])
    with plot_style():
        figure = figures.plot_timeline(night, new_figure=pyplot.figure)
        figure.suptitle(title, fontsize=10, wrap=True, parse_math=False)
    return figure


def as_html(night: NightData) -> str:
    return render_card(night, verdict_of(night))


def _dataframe(rows: Sequence[object], kind: type[Event] | type[Epoch]) -> "DataFrame":
    """A column of numbers holds floats even if all are missing, so that nights can be joined."""
    columns = [field.name for field in fields(kind)]
    frame = import_extra("pandas").DataFrame([vars(row) for row in rows], columns=columns)
    numeric = (name for name, hint in get_type_hints(kind).items() if hint in (float, float | None))
    return frame.astype(dict.fromkeys(numeric, float))
