"""What the user asks of a recorder."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from somnocam.core.settings import AnalysisOptions
from somnocam.formats.live.address import CameraAddress
from somnocam.pipelines.record.schedule import Schedule


@dataclass(frozen=True)
class RecorderSettings:
    """The camera, the folder and the schedule of a recorder, and how its nights are analysed.

    Attributes
    ----------
    choices, models, workers
        The same as for an analysis of files.
    keep_days
        How many days a night's video is kept. With None it is never deleted.
    trusts_timestamps
        Whether the stream keeps its own pace, and not that of this computer's clock.
    """

    address: CameraAddress
    folder: Path
    schedule: Schedule
    keep_days: float | None = None
    choices: AnalysisOptions = field(default_factory=AnalysisOptions)
    models: Sequence[Path] = ()
    workers: int | None = None
    trusts_timestamps: bool = False
