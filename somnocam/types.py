"""The public types: `Night`, and the records and constants that it is made of.

Time is in seconds from the recording's first frame.
"""

from typing import TYPE_CHECKING

from somnocam.core.arrays import Box, Floats, Indices, Mask, Picture, Signal, Still, rounded, slot
from somnocam.core.constants import (
    EPOCH_S,
    FULL_SLEEP_S,
    HEAD_SIDES,
    HYPOPNEA_RULES,
    LIGHTS_OFF,
    LIGHTS_ON,
    MAX_AHI,
    MIRRORED,
    POSTURES,
    RATE_HZ,
    RESPIRATORY_TYPES,
    SEVERITIES,
    SEVERITY_EDGES,
    SHORTEST_NIGHT_S,
    STAGES,
    STATES,
    UNKNOWN,
    UNSCORED,
)
from somnocam.core.events import Event, Posture, Span
from somnocam.core.night import Epoch, NightData
from somnocam.core.progress import Progress, no_progress
from somnocam.core.traces import Activity, Breathing
from somnocam.pipelines.verdicts import verdict_of
from somnocam.verdict.weighing import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import Annotations
    from pandas import DataFrame

__all__ = [
    "EPOCH_S",
    "FULL_SLEEP_S",
    "HEAD_SIDES",
    "HYPOPNEA_RULES",
    "LIGHTS_OFF",
    "LIGHTS_ON",
    "MAX_AHI",
    "MIRRORED",
    "POSTURES",
    "RATE_HZ",
    "RESPIRATORY_TYPES",
    "SEVERITIES",
    "SEVERITY_EDGES",
    "SHORTEST_NIGHT_S",
    "STAGES",
    "STATES",
    "UNKNOWN",
    "UNSCORED",
    "Activity",
    "Box",
    "Breathing",
    "Epoch",
    "Event",
    "Floats",
    "Indices",
    "Mask",
    "Night",
    "Picture",
    "Posture",
    "Progress",
    "Signal",
    "Span",
    "Still",
    "no_progress",
    "rounded",
    "slot",
]


class Night(NightData):
    """One analysed recording, with its verdict, data frames, annotations and plot.

    `NightData` lists its attributes. The methods import Matplotlib only when they are called.
    """

    @property
    def verdict(self) -> Verdict:
        """What all the evidence comes to, including the reviews that the folder holds now."""
        return verdict_of(self)

    def events_dataframe(self) -> "DataFrame":
        """Return the events with the columns and ids of `events.csv`. This needs pandas."""
        from somnocam.pipelines import notebook

        return notebook.events_dataframe(self)

    def epochs_dataframe(self) -> "DataFrame":
        """Return a row for each epoch, with the columns of `epochs.csv`. This needs pandas."""
        from somnocam.pipelines import notebook

        return notebook.epochs_dataframe(self)

    def to_annotations(
        self, *, clock: str = "psg", reviewed: bool = False, annotator: str | None = None
    ) -> "Annotations":
        """Return what `export` would write as annotations for MNE, which this needs.

        Parameters
        ----------
        clock
            With "psg", times count from the start of the PSG if there is one, and events outside
            it are left out. With "video" they count from the start of this night, as in
            `signals.edf`.
        reviewed, annotator
            As in `export`.
        """
        from somnocam.pipelines import notebook

        return notebook.to_annotations(self, clock=clock, reviewed=reviewed, annotator=annotator)

    def plot(self) -> "Figure":
        """Draw the night's events, posture, breathing and activity in a new pyplot figure."""
        from somnocam.pipelines import notebook

        return notebook.plot_night(self)

    def _repr_html_(self) -> str:
        from somnocam.pipelines import notebook

        return notebook.as_html(self)
