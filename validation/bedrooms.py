"""Couples and disturbed sleepers, each against the same sleeper alone in the same room.

Work on the method with `TUNING`, and check it with `CHECKING`, which has other people. `SET_ASIDE`
has those same people in other rooms and from other places, and is only for the tables.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import somnocam
from somnocam import Grade
from somnocam.core.warning_codes import WarningCode
from training.common import in_parallel
from validation.bedroom_scenes import BedroomScene
from validation.bedroom_sleepers import Stretch
from validation.clips import SET_ASIDE_VIEWS, TUNING_VIEWS
from validation.columns import FIXED, HIGHER, LOWER
from validation.replay import View
from validation.tables import Rows, Run, table

_DATA = ("nights", "treated", "posture")
_PATIENT_AHI = 15
_CALM_AHI = 5
_TOLERANCE = 0.2
_TOLERANCE_PER_HOUR = 3

_MIXED = "A patient beside a calm sleeper"
_PATIENTS = "Both with apnea"
_CALM = "Both calm"
_SAME_RATE = "Nearly the same rate"
_RESTLESS = "Lying close, getting up or changing sides"
_DISTURBED = "A couple with a disturbance"
_CLOTH = "One sleeper, with a fan, draught or curtain"
_LIGHT = "One sleeper, with a screen, lamp or swinging exposure"
_VISITED = "One sleeper, with a pet or visitor"
KINDS = (_MIXED, _PATIENTS, _CALM, _SAME_RATE, _RESTLESS, _DISTURBED, _CLOTH, _LIGHT, _VISITED)
_PARADOX_MARKS = {"": None, "*": "in events", "**": "always"}
# These seeds draw a small breath and a coarse encoder, which could hide even a sleeper alone.
_COARSE_SEEDS = {10, 104, 105, 107, 109, 111, 112, 113, 114, 116, 118, 121}
_COARSE_LEAST_PX = 1.3


def _scene(
    seed: int,
    kind: str,
    people: str,
    view: str,
    *disturbances: str,
    covers: int = 1,
    twist: str | None = None,
    photos: tuple[View, ...] = (),
) -> BedroomScene:
    """Return a scene whose `people` are written as NIGHT@START, with any of `_PARADOX_MARKS`."""
    stretches = []
    for person in people.split():
        night, start_s = person.rstrip("*").split("@")
        stretches.append(Stretch(night, int(start_s), _PARADOX_MARKS["*" * person.count("*")]))
    scene = BedroomScene(seed, kind, tuple(stretches), view, covers, disturbances, twist, photos)
    return replace(scene, least_px=_COARSE_LEAST_PX) if seed in _COARSE_SEEDS else scene


_DUVET, _DUVET_LEFT, _, _PRINTED_DUVET = TUNING_VIEWS[:4]
TUNING = (
    _scene(1, _MIXED, "a01@7200 c01@5700", "overhead"),
    _scene(2, _MIXED, "t1@5700 psg999@4200*", "stacked", photos=(_DUVET, _PRINTED_DUVET)),
    _scene(3, _PATIENTS, "psg999@2700 a01@14700", "foot", covers=2),
    _scene(4, _CALM, "b01@10200** t3@4200", "corner", twist="partner gets up"),
    _scene(5, _SAME_RATE, "psg999@7200* c01@13200", "bedside", twist="same rate"),
    _scene(6, _RESTLESS, "b01@13200 a01@22200", "rotated", twist="close"),
    _scene(7, _RESTLESS, "a01@1200 t2@17700", "foot", covers=2, twist="change sides"),
    _scene(8, _DISTURBED, "AP03@16200* c01@19200", "corner", "draught", covers=2),
    _scene(9, _CLOTH, "psg999@10200", "photo", "fan", photos=(_DUVET_LEFT,)),
    _scene(10, _CLOTH, "a01@16200", "bedside", "curtain", "lamp"),
    _scene(11, _LIGHT, "b01@17700", "overhead", "screen", "exposure"),
    _scene(12, _VISITED, "psg999@1200*", "foot", "pet", "visitor"),
)

_DUVET_RIGHT, _UNCOVERED, _WARD = SET_ASIDE_VIEWS[:3]
_WARD_SIDE = View("ward/082_supine.jpg", (0.42, 0.56), (0.5, 0.57), 0.8)
CHECKING = (
    _scene(101, _MIXED, "a03@7200* c03@4200", "overhead"),
    _scene(102, _MIXED, "t4@4200 psg995@4200", "foot", covers=2),
    _scene(103, _MIXED, "AP02@5700* t5@4200", "corner"),
    _scene(104, _MIXED, "c03@11700** AP01@14700", "bedside", covers=2),
    _scene(105, _MIXED, "psg995@7200* t4@10200", "stacked", photos=(_DUVET_RIGHT, _UNCOVERED)),
    _scene(106, _PATIENTS, "a03@11700 AP02@16200*", "rotated"),
    _scene(107, _PATIENTS, "psg995@8700* slp60@500", "corner", covers=2),
    _scene(108, _PATIENTS, "AP01@19200* a03@2700", "side by side", photos=(_WARD, _WARD_SIDE)),
    _scene(109, _CALM, "c03@7200** t5@10200", "foot"),
    _scene(110, _CALM, "t4@28200 a03@19200", "rotated", covers=2),
    _scene(111, _SAME_RATE, "a03@13200* c03@13200", "foot", twist="same rate"),
    _scene(112, _SAME_RATE, "psg995@10200 t5@16200", "overhead", covers=2, twist="same rate"),
    _scene(113, _SAME_RATE, "c03@17700 t4@7200", "bedside", twist="same rate"),
    _scene(114, _RESTLESS, "t5@19200 a03@25200*", "corner", twist="close"),
    _scene(115, _RESTLESS, "AP02@8700 c03@19200", "overhead", twist="partner gets up"),
    _scene(116, _RESTLESS, "psg995@13200* t4@29700", "bedside", covers=2, twist="partner gets up"),
    _scene(117, _RESTLESS, "a03@5700 t5@22200", "rotated", twist="change sides"),
    _scene(118, _RESTLESS, "c03@22200 AP02@17700*", "corner", covers=2, twist="change sides"),
    _scene(119, _DISTURBED, "psg995@5700 c03@8700", "overhead", "fan", covers=2),
    _scene(120, _DISTURBED, "t4@11700 AP02@10200*", "foot", "pet"),
    _scene(121, _DISTURBED, "a03@14700* t5@25200", "bedside", "screen"),
    _scene(122, _CLOTH, "a03@1200*", "corner", "fan"),
    _scene(123, _CLOTH, "AP02@20700", "photo", "draught", photos=(_DUVET_RIGHT,)),
    _scene(124, _CLOTH, "psg995@11700*", "foot", "draught"),
    _scene(125, _CLOTH, "c03@14700**", "rotated", "fan"),
    _scene(126, _CLOTH, "slp60@11500", "overhead", "curtain"),
    _scene(127, _LIGHT, "AP01@11700", "photo", "screen", photos=(_WARD_SIDE,)),
    _scene(128, _LIGHT, "a03@10200*", "bedside", "lamp"),
    _scene(129, _LIGHT, "psg995@14700", "corner", "exposure"),
    _scene(130, _VISITED, "AP02@4200*", "overhead", "pet"),
    _scene(131, _VISITED, "t4@31200", "corner", "pet"),
    _scene(132, _VISITED, "AP01@16200", "foot", "visitor"),
)
_NEXT_VIEW = {
    "overhead": "corner",
    "corner": "foot",
    "foot": "rotated",
    "rotated": "bedside",
    "bedside": "overhead",
}
SET_ASIDE = tuple(
    replace(scene, seed=scene.seed + 100, view=_NEXT_VIEW.get(scene.view, scene.view))
    for scene in CHECKING
)


class Reading(NamedTuple):
    """What somnocam said of one sleeper in one video."""

    events_per_hour: float | None
    grade: Grade
    has_second_sleeper: bool


class Outcome(NamedTuple):
    """A sleeper's true AHI, and their readings in the scene and alone."""

    ahi: float | None
    in_scene: Reading
    alone: Reading

    @property
    def agrees(self) -> bool:
        """Whether the index in the scene is near the one alone, or there is none in either."""
        found = self.in_scene.events_per_hour
        wanted = self.alone.events_per_hour
        if found is None or wanted is None:
            return found is None and wanted is None
        return abs(found - wanted) <= max(_TOLERANCE * wanted, _TOLERANCE_PER_HOUR)


def read_video(video: Path, side: str | None = None) -> Reading:
    """Analyse a video, for the sleeper on one side of the picture if a side is given."""
    with TemporaryDirectory() as folder:  # With a result folder, both sides share one decoding.
        night = somnocam.analyze(video, Path(folder, "result"), side=side, workers=1)
    codes = [warning["code"] for warning in night.summary["warnings"]]
    index = night.summary["respiratory"]["events_per_hour"]
    return Reading(index, night.verdict.grade, WarningCode.SECOND_SLEEPER in codes)


def scene_outcomes(scene: BedroomScene, run: Run) -> list[Outcome]:
    """Render and analyse a scene, and return an outcome for each of its sleepers."""
    film = scene.render(run.data, run.cache)
    return [
        Outcome(sleeper.ahi, read_video(film.video, sleeper.side), read_video(sleeper.alone))
        for sleeper in film.sleepers
    ]


@cache
def _set_aside_outcomes(run: Run) -> list[list[Outcome]]:
    return in_parallel(partial(scene_outcomes, run=run), SET_ASIDE, run.workers)


def _share(flags: Sequence[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}"


def shared_bed_row(name: str, scenes: Sequence[Sequence[Outcome]]) -> list[object]:
    """Return a row of the table "shared-bed" for these scenes."""
    known = [outcome for scene in scenes for outcome in scene if outcome.ahi is not None]
    patients = [outcome.in_scene for outcome in known if outcome.ahi >= _PATIENT_AHI]
    calm = [outcome.in_scene for outcome in known if outcome.ahi < _CALM_AHI]
    return [
        name,
        len(scenes),
        sum(all(outcome.agrees for outcome in scene) for scene in scenes),
        _share([reading.grade <= Grade.CLEAR_IN_PART for reading in patients]),
        _share([reading.grade >= Grade.MODERATE for reading in calm]),
    ]


@table(
    "shared-bed",
    {
        "Scene": FIXED,
        "Scenes": FIXED,
        "As if alone": HIGHER,
        "Patients reassured": LOWER,
        "Calm sleepers alarmed": LOWER,
    },
    cpu_min=70,
    data=_DATA,
)
def shared_bed(run: Run) -> Rows:
    """Set each sleeper's index in a set-aside scene against their index alone in the same room.

    A scene is as if alone when every sleeper's is within 20% or 3 events an hour. Patients have a
    true AHI of 15 or more, and calm sleepers one under 5. To alarm is to say moderate or severe.
    """
    outcomes = _set_aside_outcomes(run)
    for kind in KINDS:
        own = [each for scene, each in zip(SET_ASIDE, outcomes, strict=True) if scene.kind == kind]
        yield shared_bed_row(kind, own)
    yield shared_bed_row("All", outcomes)


@table(
    "taken-for-two",
    {"One person": FIXED, "Recordings": FIXED, "Taken for two": LOWER},
    cpu_min=70,
    data=_DATA,
)
def taken_for_two(run: Run) -> Rows:
    """Count the set-aside recordings of one person that carry the warning `second_sleeper`."""
    outcomes = _set_aside_outcomes(run)
    undisturbed = [outcome.alone for scene in outcomes for outcome in scene]
    disturbed = [scene[0].in_scene for scene in outcomes if len(scene) == 1]
    groups = {"Undisturbed": undisturbed, "Disturbed": disturbed, "All": undisturbed + disturbed}
    for name, readings in groups.items():
        yield name, len(readings), sum(reading.has_second_sleeper for reading in readings)
