"""What a night's main sensor found, whether that is a camera or not."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from somnocam.formats.video.packets import Landmark
from somnocam.pipelines.scoring import Scoring
from somnocam.pipelines.snoring import Sound
from somnocam.types import Event, Floats, Picture


@dataclass(frozen=True)
class Observed:
    """`recording`, `setup` and `bed` are parts of the summary, and `inputs` is a fingerprint."""

    scoring: Scoring
    recording: dict[str, Any]
    warnings: list[tuple[str, str]]
    inputs: str
    events: Sequence[Event] = ()
    setup: dict[str, Any] | None = None
    bed: dict[str, Any] | None = None
    sound: Sound | None = None
    maps: dict[str, Floats] = field(default_factory=dict)
    stills: dict[str, Picture] = field(default_factory=dict)
    landmarks: Sequence[Landmark] = ()
