"""What is kept of simulated days that were recorded round the clock: python -m validation.days

A day is 1,440 files of a minute, which repeat a few filmed ones. The light changes through the
day, someone enters the room now and then, and the sleeper turns over and has apneas. In the last
row, the night is one file of real breathing replayed into video, and the day is a photograph of an
empty bedroom.
"""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import edfio
import numpy as np

from somnocam.core.settings import AnalysisOptions
from somnocam.models.selection import Models
from somnocam.pipelines.batch.planning import FolderPlanner
from somnocam.results.card_history import CardHistory
from somnocam.simulate.bedroom import Bedroom
from somnocam.simulate.camera import SimulatedCamera, record_frames
from somnocam.simulate.motion import animate_scene
from somnocam.simulate.physiology import Sleeper, simulate_breathing
from somnocam.simulate.scene import Pose
from somnocam.simulate.script import Script
from somnocam.types import Event
from validation.common import parser, print_table
from validation.replay import Replay, View

NOON = datetime(2026, 1, 30, 12)
CAMERA = SimulatedCamera(width=320, fps=5, noise=1.0, quality=25, keyframe_s=4)
_BREATH_M = 0.012
_REPLAYED, _BEDTIME_MIN = ("a01", "c01", "psg995", "AP02"), 635
_BEDROOM = View("bedrooms/100_bedroom.jpg", gain=0.7)

Hours = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Day:
    """Spans are in hours since the first midnight, from 12 to 36."""

    in_bed: Hours
    unseen: Hours = ()  # the breathing does not show
    dark: Hours = ()
    sun: float = 0.0  # the strength of a patch of light that wanders over the room


DAYS = {
    "An ordinary night": Day([(22.7, 31.1)]),
    "A nap, and two hours out of bed at night": Day([(14.4, 15), (21.5, 25), (27, 32.6)]),
    "Sleep by day": Day([(12, 16.5), (33, 36)]),
    "Sunlight wanders over the bed": Day([(23.3, 30.5)], sun=0.8),
    "No breathing shows in the first three hours": Day([(20.5, 30)], unseen=[(20.5, 23.5)]),
    "No breathing shows at all": Day([(22, 33.5)], unseen=[(12, 36)]),
    "No night vision": Day([(22, 33)], dark=[(18, 31.5)]),
}


def film_day(day: Day, card: Path, seed: int, every_min: int = 1) -> None:
    rng = np.random.default_rng(seed)
    scene = Bedroom(CAMERA.size, rng, view_m=rng.uniform(2.6, 3.4), angle_deg=rng.uniform(-15, 15))
    sleeper = Sleeper(rate_bpm=rng.uniform(12, 18))
    poses = [Pose(roll, *rng.uniform(-0.12, 0.12, 1), *rng.uniform(-1, 1, 3)) for roll in range(4)]
    y, x = np.mgrid[: CAMERA.size[1], : CAMERA.size[0]] / CAMERA.width
    (library := card.with_name("filmed")).mkdir()

    @cache
    def filmed(pose: Pose, shows: bool, has_apnea: bool, light: int | None, visitor: bool) -> Path:
        events = (Event(4, 30, "central_apnea"),) if has_apnea else ()
        belts = simulate_breathing(Script(60, events), sleeper, rng)
        amplitude_px = shows * _BREATH_M / scene.metres_per_px
        track = np.tile(pose, (60 * CAMERA.fps, 1))
        frames = animate_scene(scene, track, belts, CAMERA.fps, rng, amplitude_px=amplitude_px)
        gain = 0.01 if light is None else 0.6 + 0.04 * light * (1 + x)
        if light:
            gain = gain * (1 + day.sun * (np.abs(x + 0.3 * y - light / 7) < 0.1))
        walk = np.linspace(0, 1, len(track))
        lit = (
            frame * gain * (1 - 0.7 * visitor * (np.hypot(x - at, y - 0.3) < 0.12))
            for frame, at in zip(frames, walk, strict=True)
        )
        record_frames(lit, CAMERA, path := library / f"{len(list(library.iterdir()))}.mp4", rng)
        return path

    def during(spans: Hours, hour: float) -> bool:
        return any(first <= hour < last for first, last in spans)

    pose = poses[0]
    for minute in range(0, 1440, every_min):
        hour = 12 + minute / 60
        pose = poses[rng.integers(4)] if rng.random() < every_min / 50 else pose
        daylight = int((hour - 7) % 24 / 1.5) + 1  # a step for each hour and a half from 7:00
        light = None if during(day.dark, hour) else daylight if daylight < 8 else 0
        if during(day.in_bed, hour):
            shows = not during(day.unseen, hour)
            clip = filmed(pose, shows, shows and rng.random() < 0.3, light and 1, False)
        else:
            is_visited = rng.random() < 0.04
            light = light and (1 if is_visited else light)
            clip = filmed(Pose(present=0), False, False, light, is_visited)
        path = card / f"record/{NOON + timedelta(minutes=minute):%Y%m%d/%H/%M}.mp4"
        path.parent.mkdir(parents=True, exist_ok=True)
        os.link(clip, path)


def replay_day(night: str, card: Path, data: Path, cache: Path) -> Hours:
    minutes = int(edfio.read_edf(data / f"nights/{night}.edf").duration // 60)
    asleep = Replay(night, "home", 0, minutes, width=400, fps=5).render(data, cache)
    empty = Replay("none", "home", 0, 1, width=400, fps=5, view=_BEDROOM).render(data, cache)
    card.mkdir()
    for minute in [*range(_BEDTIME_MIN + 1), *range(_BEDTIME_MIN + minutes, 1440)]:
        name = f"{NOON + timedelta(minutes=minute):%Y%m%d_%H%M%S}.mp4"
        os.link(asleep if minute == _BEDTIME_MIN else empty, card / name)
    return [(12 + _BEDTIME_MIN / 60, 12 + (_BEDTIME_MIN + minutes) / 60)]


def kept_hours(card: Path) -> list[tuple[float, float]]:
    ledger = CardHistory(card.with_name("results"))
    plan = FolderPlanner(card, AnalysisOptions(), ledger, Models.read().find, lambda _: None).plan()
    return sorted((_hour(night.start), _hour(night.end)) for night in plan.personal.values())


def missed_h(in_bed: Hours, kept: Hours) -> float:
    shared = sum(max(min(b, d) - max(a, c), 0) for a, b in in_bed for c, d in kept)
    return max(sum(last - first for first, last in in_bed) - shared, 0)


def _hour(moment: str) -> float:
    return 12 + (datetime.fromisoformat(moment) - NOON) / timedelta(hours=1)


def _row(name: str, found: Sequence[tuple[Hours, Hours]]) -> dict[str, object]:
    def spread(days: Iterable[Hours]) -> str:
        totals_h = [f"{sum(last - first for first, last in spans):.1f}" for spans in days]
        return "-".join(dict.fromkeys([min(totals_h, key=float), max(totals_h, key=float)])) + " h"

    return {
        "Day": name,
        "In bed": spread(in_bed for in_bed, _ in found),
        "Kept": spread(kept for _, kept in found),
        "Most time in bed cut": f"{60 * max(missed_h(*pair) for pair in found):.0f} min",
    }


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    chosen, found = arguments.parse_args(), defaultdict(list)
    for (name, day), seed in product(DAYS.items(), chosen.seeds):
        with TemporaryDirectory(dir=chosen.cache.absolute()) as folder:
            film_day(day, card := Path(folder, "card"), seed)
            found[name].append((day.in_bed, kept_hours(card)))
    for night in _REPLAYED:
        with TemporaryDirectory(dir=chosen.cache.absolute()) as folder:
            in_bed = replay_day(night, card := Path(folder, "card"), chosen.data, chosen.cache)
            found["Replayed real breathing"].append((in_bed, kept_hours(card)))
    print_table([_row(name, own) for name, own in found.items()])


if __name__ == "__main__":
    main()
