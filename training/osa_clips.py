"""Half-hour videos of known severity, driven by real belts and real scored timelines."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from somnocam.core.counting import EventIndex, mask_seconds, severity_band, spans_inside
from somnocam.signals.spans import sample_slice, spans_to_mask
from somnocam.simulate.motion import animate_scene, pose_track
from somnocam.simulate.physiology import Sleeper, simulate_breathing
from somnocam.simulate.scene import Scene
from somnocam.simulate.script import Script, with_movements
from somnocam.types import RATE_HZ, RESPIRATORY_TYPES, SEVERITIES, Event, Signal
from training import sources
from training.common import filmed_motion, log_uniform, random_camera

DURATION_S = 1800
_BELTS_EVERY = 5  # one clip in five replays real belts
_FIRST_TIMED_SEED = 1000


@dataclass(frozen=True)
class Clip:
    """One video to make. Without `belts`, breathing is simulated from the script."""

    seed: int
    person: str
    source: str
    ahi: float
    script: Script
    belts: tuple[Signal, Signal] | None = None


def read_timelines(data: Path) -> dict[str, list[tuple[str, Script]]]:
    """Return each source's scored nights, as pairs of a person and a script."""
    readers = {
        "ucddb": sources.ucddb,
        "psg-audio": sources.psg_audio,
        "sleep-edf": sources.sleep_edf,
    }
    return {source: list(read(data)) for source, read in readers.items()}


def plan_clips(data: Path, count: int) -> list[Clip]:
    """Draw excerpts, with the timelines' spread evenly over the four severities."""
    timelines = read_timelines(data)
    belts = {
        night: sources.read_belts(data / f"nights/{night}.edf") for night in sources.BELT_NIGHTS
    }
    clips = []
    for seed in range(count):
        rng = np.random.default_rng([3, seed])
        if seed % _BELTS_EVERY:
            clips.append(timeline_clip(seed, timelines, seed % _BELTS_EVERY - 1, rng))
        else:
            night = list(belts)[seed // _BELTS_EVERY % len(belts)]
            clips.append(
                _belt_clip(seed, night, belts[night], sources.apnea_minutes(data, night), rng)
            )
    return [*clips, *_timed_clips(data)]


def film(clip: Clip, cache: Path) -> Path:
    """Film a clip in a random room with a random camera, and keep its tile motion."""
    path = cache / f"osa-{clip.seed}.npy"
    if path.exists():
        return path
    rng = np.random.default_rng([4, clip.seed])
    width = int(rng.choice([256, 320, 400], p=[0.55, 0.35, 0.1]))
    camera = random_camera(rng, width=width, fps=5, codec="h264")
    # Heavy noise at a fine quality takes several times longer to encode.
    camera = replace(camera, noise=min(camera.noise, 2.2), quality=max(camera.quality, 23))
    scene = Scene(
        camera.size,
        rng,
        view_m=rng.uniform(2.2, 4),
        angle_deg=rng.choice([0, 180]) + rng.normal(0, 25),
        spread=rng.uniform(0.8, 1.4),
    )
    sleeper = Sleeper.random(rng)
    belts = clip.belts or simulate_breathing(clip.script, sleeper, rng)
    # Some sleepers never move visibly, so that stillness cannot stand for health.
    moves = clip.script if rng.random() < 0.75 else Script(DURATION_S)
    track = pose_track(moves, camera.fps, rng, stirs=sleeper.stirs)
    light = animate_scene(
        scene, track, belts, camera.fps, rng, amplitude_px=log_uniform(rng, 0.6, 2.2)
    )
    draft = path.with_suffix(".part.npy")
    np.save(draft, filmed_motion(light, camera, rng))
    return draft.rename(path)


def timeline_clip(
    seed: int, timelines: dict[str, list[tuple[str, Script]]], band: int, rng: np.random.Generator
) -> Clip:
    """Draw an excerpt whose AHI is in this band of severity."""
    source = str(rng.choice(list(timelines)[: 2 if band else 3]))
    while True:
        person, night = timelines[source][rng.integers(len(timelines[source]))]
        if night.duration_s < DURATION_S:
            continue
        script = sources.excerpt(night, rng.uniform(0, night.duration_s - DURATION_S), DURATION_S)
        is_mostly_sleep = script.sleep_s > 0.7 * DURATION_S
        if is_mostly_sleep and severity_band(script.ahi) == SEVERITIES[band]:
            break
    # Most scored leg movements do not lift a duvet, and UCDDB has no arousals to draw on.
    events = [
        event for event in script.events if event.type != "limb_movement" or rng.random() < 0.3
    ]
    if source == "ucddb":
        events += [
            Event(event.end_s, rng.uniform(3, 8), "arousal")
            for event in script.of_type(*RESPIRATORY_TYPES)
            if rng.random() < 0.6
        ]
    script = with_movements(replace(script, events=tuple(events)), rng)
    return Clip(seed, person, source, script.ahi, script)


def _belt_clip(
    seed: int,
    night: str,
    belts: tuple[Signal, Signal],
    minutes: np.ndarray,
    rng: np.random.Generator,
) -> Clip:
    """The excerpt's AHI is the night's, scaled by its share of the minutes with apnea."""
    first = int(rng.integers(len(minutes) - DURATION_S // 60 - 1))
    share = minutes[first : first + DURATION_S // 60].mean() / max(minutes.mean(), 1e-9)
    ahi = sources.BELT_NIGHTS[night] * share
    script = with_movements(Script(DURATION_S), rng)
    return Clip(seed, night, "apnea-ecg", ahi, script, _cut(belts, 60 * first))


def _timed_clips(data: Path) -> Iterator[Clip]:
    """Replay every half hour of the training nights whose events are timed."""
    seeds = itertools.count(_FIRST_TIMED_SEED)
    for night in (night for night in sources.TRAINING_NIGHTS if night in sources.TIMED_NIGHTS):
        belts = sources.read_belts(data / f"nights/{night}.edf")
        asleep = sources.scored_sleep(data, night, round(belts[0].duration_s * RATE_HZ))
        events = sources.timed_events(data, night)
        for start_s in range(0, int(belts[0].duration_s) - DURATION_S, DURATION_S):
            own = asleep & spans_to_mask([Event(start_s, DURATION_S, "")], len(asleep), RATE_HZ)
            ahi = EventIndex(len(spans_inside(events, own)), mask_seconds(own)).per_hour
            seed = next(seeds)
            script = with_movements(Script(DURATION_S), np.random.default_rng([3, seed]))
            yield Clip(seed, night, "psg-audio-belts", ahi, script, _cut(belts, start_s))


def _cut(belts: tuple[Signal, Signal], start_s: float) -> tuple[Signal, Signal]:
    chest, abdomen = (
        replace(
            belt, values=belt.values[sample_slice(start_s, start_s + DURATION_S + 1, belt.rate_hz)]
        )
        for belt in belts
    )
    return chest, abdomen
