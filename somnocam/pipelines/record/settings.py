"""What the user asks of a recorder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from somnocam.formats.live.address import Address
from somnocam.pipelines.record.schedule import Schedule
from somnocam.types import Box


@dataclass(frozen=True)
class Settings:
    """Video is deleted `keep_days` after its night. What follows that is as in `analyze`."""

    address: Address
    folder: Path
    schedule: Schedule
    keep_days: float | None = None
    bed: Box | None = None
    head: str | None = None
    models: Sequence[Path] = ()
    workers: int | None = None
