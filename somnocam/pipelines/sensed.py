"""From belts, airflow or a bed sensor to events, by the same steps as from a camera."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np

from somnocam.errors import InputError
from somnocam.formats.cards.segments import inputs_fingerprint
from somnocam.formats.psg.channels import Sensors, open_psg
from somnocam.formats.psg.edf import is_edf
from somnocam.formats.psg.sensor_table import open_sensor_table
from somnocam.formats.tables.moments import time_of_day_s
from somnocam.formats.video.probe import check_fps, check_limits
from somnocam.pipelines.lab import Lab, summed
from somnocam.pipelines.observed import Observed
from somnocam.pipelines.scoring import Scoring, score
from somnocam.report.wording import spoken
from somnocam.signals.breathing.belts import amplitude_runs, scaled
from somnocam.signals.breathing.dips import MAX_EVENT_S
from somnocam.signals.breathing.rates import ACCEPTED
from somnocam.signals.posture.trunk import mat_movements, trunk_movements, trunk_postures
from somnocam.signals.resample import resampled
from somnocam.signals.spans import block_means, covered, samples
from somnocam.types import Event, Mask, Posture, Signal
from somnocam.vision.activity.movements import Activity
from somnocam.vision.breathing.tracking import Breathing
from somnocam.vision.flow import RATE_HZ

NAM_APNEA, NAM_AROUSAL = 0.75, 1.4  # of the usual depth of a breath
_SUFFIXES = ".edf", ".bdf", ".csv", ".tsv", ".txt", ".xlsx"


def is_sensor_file(path: Path) -> bool:
    return is_edf(path) or path.suffix.casefold() in _SUFFIXES


def open_sensors(
    path: Path, channels: Mapping[str, str] | None, *, rate_hz: float | None, start: datetime | None
) -> Sensors:
    check_fps(rate_hz)
    if is_edf(path) or path.suffix.casefold() in _SUFFIXES[:2]:
        sensors = open_psg(path, channels)
    else:
        sensors = open_sensor_table(path, channels or {}, rate_hz)
    check_limits(path, sensors.duration_s)
    if sensors.duration_s < 1:
        raise InputError(f"{path}: lasts under a second. Give a recording of a night.")
    if start is None:
        return sensors
    known = sensors.clock_s if sensors.clock_s is not None else time_of_day_s(start)
    return replace(sensors, start=start, clock_s=known)


def observe_sensors(lab: Lab) -> Observed:
    """A night without video. Airflow is followed if it works, and else the belts or the mat."""
    sensors = lab.sensors
    assert sensors is not None
    length = round(sensors.duration_s * RATE_HZ)
    axes = [resampled(axis, RATE_HZ, length) for axis in map(sensors.read, "xyz") if axis]
    raw, postures, movements = lab.raw_breathing, list[Posture](), None
    others = (resampled(s, RATE_HZ, length) for s in map(sensors.read, list(sensors.labels)) if s)
    telling = [*raw.values(), *axes] or list(islice(others, 1))
    present = np.any([np.isfinite(each.values) for each in telling] or [np.ones(length)], axis=0)
    if is_mat := lab.breathing.keys() == {"mat"}:
        movements = mat_movements(raw["mat"])
    if len(axes) == 3:
        postures, movements = trunk_postures(*axes), trunk_movements(*axes, also=movements or [])
    scoring = score_sensors(lab.breathing, present, movements, postures)
    arousals = amplitude_runs(scoring.depth, movements or [], share=NAM_AROUSAL, least_s=3) * is_mat
    recording = {
        "start": sensors.start and sensors.start.isoformat(timespec="seconds"),
        "start_source": sensors.start and "metadata",
        "duration_s": round(length / RATE_HZ, 2),
        "analysed_s": float(present.sum() / RATE_HZ),
        "usable_s": scoring.usable_s,
        "frame_rate_hz": None,
        "sources": [str(sensors.path.absolute())],
        "frame_size": None,
    }
    warnings = _cautions(lab, scoring, present)
    return Observed(scoring, recording, warnings, inputs_fingerprint([sensors.path]), arousals)


def score_sensors(
    signals: Mapping[str, Signal],
    present: Mask,
    movements: list[Event] | None = None,
    postures: Sequence[Posture] = (),
) -> Scoring:
    """`signals` are scaled breathing, by role. `movements` is None if nothing could feel them."""
    length = len(present)
    nothing, moving = (
        Signal(np.full(length, np.nan), RATE_HZ),
        covered(movements or [], length, RATE_HZ),
    )
    belts = [signals[role] for role in ("thorax", "abdomen") if role in signals]
    effort = scaled(summed(belts[0], belts[-1])) if belts else signals.get("mat", nothing)
    airflow = signals.get("airflow", nothing)
    by_flow = np.isfinite(airflow.values).sum() > 0.9 * np.isfinite(effort.values).sum()
    whole, upper, lower = (
        Signal(np.where(moving, np.nan, each.values), RATE_HZ)
        for each in (airflow if by_flow else effort, *(belts[:1] + belts[-1:] or [nothing] * 2))
    )
    seen = np.isfinite(whole.values)
    turns_s = [each.end_s for each in movements or [] if each.type == "body_movement"]
    none, quality = np.zeros((0, 0)), Signal(block_means(seen, RATE_HZ), 1)
    floor = Signal(np.where(seen, 0.0, np.nan), RATE_HZ)
    restarts_s = [0.0, *turns_s] * bool(seen.any())
    breathing = Breathing(
        whole, upper, lower, floor, np.zeros(length, bool), quality, restarts_s, none, 0
    )
    level = Signal(np.where(present, moving * 1.0, np.nan), RATE_HZ)
    scoring = score(
        Activity(level, movements or [], present, none, none, [], 0), breathing, postures
    )
    dips = [_typed(dip, scoring, by_flow, bool(belts)) for dip in scoring.dips]
    if by_flow and belts:
        dips = _with_belts(
            dips,
            score_sensors({r: s for r, s in signals.items() if r != "airflow"}, present, movements),
            seen,
        )
    if signals.keys() == {"mat"}:
        dips = _by_nam(dips, scoring)
    epochs = scoring.epochs
    if movements is None:
        epochs = [replace(epoch, activity=None, sleep_wake=None, sadeh=None) for epoch in epochs]
    return replace(
        scoring, dips=dips, epochs=epochs, source="psg", sees_movement=movements is not None
    )


def _typed(event: Event, scoring: Scoring, by_flow: bool, has_belts: bool) -> Event:
    """No flow with effort is obstruction, and without belts effort cannot be judged."""
    span = samples(event.onset_s, event.end_s, RATE_HZ)
    if not by_flow or event.type == "hypopnea":
        return event
    if not has_belts or np.isnan(scoring.breathing.upper.values[span]).any():
        return replace(event, type="apnea")
    return replace(event, type="obstructive_apnea") if "shallow" in event.rule else event


def _with_belts(dips: list[Event], belts: Scoring, seen: Mask) -> list[Event]:
    """A thermistor can miss a hypopnea that the belts show."""
    believed = [dip for dip in dips if dip.confidence >= ACCEPTED]
    is_free = seen & ~covered(believed, len(seen), RATE_HZ)
    more = [
        replace(dip, type="hypopnea", rule=f"{dip.rule}+belts")
        for dip in belts.dips
        if dip.confidence >= ACCEPTED and is_free[samples(dip.onset_s, dip.end_s, RATE_HZ)].all()
    ]
    is_free &= ~covered(more, len(seen), RATE_HZ)
    doubted = [dip for dip in dips if is_free[samples(dip.onset_s, dip.end_s, RATE_HZ)].all()]
    return sorted([*believed, *more, *doubted], key=lambda dip: dip.onset_s)


def _by_nam(dips: list[Event], scoring: Scoring) -> list[Event]:
    """On a mat, 10 s under 75% is an event, unless the breaths around it are as uneven as that."""
    depth, found = scoring.depth.values, list(dips)
    for low in amplitude_runs(
        scoring.depth, scoring.activity.movements, share=NAM_APNEA, least_s=10
    ):
        inside = np.median(depth[samples(low.onset_s, low.end_s, RATE_HZ)])
        before = depth[samples(low.onset_s - 45, low.onset_s - 3, RATE_HZ)]
        after = depth[samples(low.end_s + 3, low.end_s + 45, RATE_HZ)]
        is_plain = (
            len(before) and len(after) and inside < NAM_APNEA * np.percentile([*before, *after], 5)
        )
        rivals = [dip for dip in found if dip.onset_s < low.end_s and dip.end_s > low.onset_s]
        if (
            is_plain
            and low.duration_s <= MAX_EVENT_S
            and all(d.confidence < ACCEPTED for d in rivals)
        ):
            found = [*(dip for dip in found if dip not in rivals), low]
    return sorted(found, key=lambda dip: dip.onset_s)


def _cautions(lab: Lab, scoring: Scoring, present: Mask) -> list[tuple[str, str]]:
    found = []
    if not lab.raw_breathing:
        message = "It has no belt, airflow or bed sensor by a known name. Name one with --channel."
        found.append(("no_breathing_channel", message))
    elif scoring.usable.sum() < 0.7 * present.sum():
        share = scoring.usable.sum() / present.sum()
        found.append(("low_coverage", f"The sensors showed breathing for only {share:.0%} of it."))
    if missing_s := np.sum(~present) / RATE_HZ:
        found.append(
            ("gaps", f"{spoken(missing_s)} of the recording is missing and is not counted.")
        )
    if scoring.postures:
        message = (
            "Posture takes the accelerometer's x to point to the head, y to the sleeper's right "
            "and z out of the chest. If it is worn otherwise, say so, as --channel x=-Y."
        )
        found.append(("axes_assumed", message))
    return found
