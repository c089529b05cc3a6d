"""A night's PSG and its scoring, and how they lie against the video."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from somnocam.errors import InputError
from somnocam.formats.cache import fingerprint
from somnocam.formats.psg.channels import Sensors, open_psg
from somnocam.formats.psg.edf import is_edf
from somnocam.formats.scoring.reading import read_file, read_scoring
from somnocam.formats.scoring.vocabulary import Scored
from somnocam.formats.tables.moments import clock_difference_s, time_of_day_s
from somnocam.signals.breathing.belts import as_breathing, in_step, volume_of
from somnocam.signals.breathing.sync import find_clock
from somnocam.signals.resample import Clock, resampled
from somnocam.types import RESPIRATORY_TYPES, STAGES, Event, Signal
from somnocam.vision.flow import RATE_HZ

BREATHING_ROLES = "thorax", "abdomen", "airflow", "mat"


@dataclass(frozen=True)
class Lab:
    """Either part may be absent. `offset_s` is the user's word on where the video starts."""

    sensors: Sensors | None
    scored: Scored | None
    offset_s: float | None
    fingerprint: str | None

    @classmethod
    def open(
        cls,
        psg: Path | None,
        scoring: Path | None,
        *,
        channels: Mapping[str, str] | None,
        offset_s: float | None,
    ) -> "Lab":
        """Whatever is wrong with the files shows here, before any video is decoded."""
        if offset_s is not None and not (math.isfinite(offset_s) and (psg or scoring)):
            raise InputError("--offset is a number of seconds into --psg or --scoring. Give those.")
        if channels and not psg:
            raise InputError("--channel names a channel of --psg. Give that too.")
        sensors = open_psg(psg, channels) if psg else None
        if sensors and offset_s is None and not sensors.labels.keys() & set(BREATHING_ROLES):
            raise InputError(
                f"{psg}: has no belt or airflow to line the video up by. Give --offset, or name "
                "one, as --channel thorax=NAME."
            )
        lab = cls.of(sensors, scoring, offset_s)
        return replace(lab, fingerprint=lab_fingerprint(psg, scoring))

    @classmethod
    def of(cls, sensors: Sensors | None, scoring: Path | None, offset_s: float | None) -> "Lab":
        """Without a file of scoring, an EDF's own annotations serve if they hold some."""
        scored = read_scoring([scoring]) if scoring else None
        if scored is None and sensors and is_edf(sensors.path):
            own = read_file(sensors.path)
            scored = own if own.counts().keys() & {*STAGES, *RESPIRATORY_TYPES} else None
        return cls(sensors, scored, offset_s, lab_fingerprint(None, scoring))

    @cached_property
    def raw_breathing(self) -> dict[str, Signal]:
        """By role, at the camera's rate and on the PSG's clock."""
        signals = {role: self.sensors and self.sensors.read(role) for role in BREATHING_ROLES}
        length = round(self.sensors.duration_s * RATE_HZ) if self.sensors else 0
        return {role: resampled(each, RATE_HZ, length) for role, each in signals.items() if each}

    @cached_property
    def breathing(self) -> dict[str, Signal]:
        """The same, scaled, of the sensors that show breathing at all."""
        scaled = {role: as_breathing(each) for role, each in self.raw_breathing.items()}
        found = {role: each for role, each in scaled.items() if np.isfinite(each.values).any()}
        if {"thorax", "abdomen"} <= found.keys():
            found["abdomen"] = in_step(found["thorax"], found["abdomen"])
        return found

    def line_up(self, video: Signal, duration_s: float) -> tuple[Clock, dict[str, Any]]:
        """The PSG's clock, and the summary's account of it. A poor match is refused."""
        assert self.sensors is not None
        path, about = self.sensors.path, dict[str, Any](confidence=None, correlation=None)
        if self.offset_s is not None:
            clock = Clock(self.offset_s)
            if not -duration_s < clock.offset_s < self.sensors.duration_s:
                raise InputError(
                    f"{path}: lasts {self.sensors.duration_s:.0f} s, so at an offset of "
                    f"{clock.offset_s:g} s it shares no time with the video. Correct --offset."
                )
            return clock, about
        belts = [each for role, each in self.breathing.items() if role != "airflow"]
        if {"thorax", "abdomen"} <= self.breathing.keys():
            belts.append(summed(*belts[:2]))
        if not belts and "airflow" in self.breathing:
            belts = [volume_of(self.breathing["airflow"])]
        matches = filter(None, (find_clock(video, belt) for belt in belts))
        if (best := max(matches, key=lambda each: each.correlation, default=None)) is None:
            raise InputError(
                f"{path}: it or the video has too little breathing to line them up. Give --offset."
            )
        if not best.is_good:
            raise InputError(
                f"{path}: its breathing does not match the video's (correlation "
                f"{best.correlation:.2f}, confidence {best.confidence:.2f}). Check that it is the "
                "same person and night, or give --offset."
            )
        return best.clock, {name: round(getattr(best, name), 2) for name in about}


def summed(thorax: Signal, abdomen: Signal) -> Signal:
    """The mean of both belts, or the one that works."""
    both = (thorax.values + abdomen.values) / 2
    return replace(
        thorax, values=np.where(np.isnan(both), np.fmax(thorax.values, abdomen.values), both)
    )


def lab_fingerprint(psg: Path | None, scoring: Path | None) -> str | None:
    files = [f for path in (psg, scoring) if path for f in (sorted(path.glob("*")) or [path])]
    return fingerprint(files) if files else None


def clock_of(psg: Mapping[str, Any]) -> Clock:
    """From a summary's "psg"."""
    return Clock(psg["offset_s"], psg["drift_ppm"] / 1e6)


def scoring_clock(
    scored: Scored, psg: Mapping[str, Any] | None, start: str | None, offset_s: float | None
) -> tuple[Clock, str | None]:
    """The scoring's time at each time of the night, and a note if that rests on trust.

    `psg` and `start` are from the night's summary. `offset_s` overrides both.
    """
    if psg and offset_s is None:
        clock, psg_clock_s = clock_of(psg), psg["time_of_day_s"]
        if scored.clock_s is None:
            return clock, None
        if psg_clock_s is None:
            return (
                clock,
                f"The PSG has no start time, so {scored.path.name} is taken to start with it.",
            )
        shift_s = clock_difference_s(psg_clock_s, scored.clock_s)
        return clock._replace(offset_s=clock.offset_s + shift_s), None
    if offset_s is not None:
        return Clock(offset_s), None
    if scored.clock_s is None:
        return (
            Clock(),
            f"{scored.path.name} is taken to start with the video. If not, give --offset.",
        )
    if start is None:
        raise InputError(
            f"{scored.path}: is in clock time, and the video's start is not known. Analyse it "
            "with --psg or --start, or give --offset."
        )
    offset_s = clock_difference_s(time_of_day_s(datetime.fromisoformat(start)), scored.clock_s)
    return Clock(
        offset_s
    ), f"{scored.path.name} is lined up by the camera's clock, which may be off."


def on_night_clock(spans: list[Event], clock: Clock, duration_s: float) -> list[Event]:
    """Those that reach into the night. The first may begin before it."""
    moved = (
        replace(
            span,
            onset_s=round(clock.to_video(span.onset_s), 3),
            duration_s=round(span.duration_s / (1 + clock.drift), 3),
        )
        for span in spans
    )
    return [span for span in moved if span.end_s > 0 and span.onset_s < duration_s]
