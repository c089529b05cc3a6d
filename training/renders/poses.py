"""How people lie, sit and stand."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from somnocam.types import Floats
from training.renders.mesh import rotation

_FACE_UP = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # from the rig's standing rest pose
_SIDES = (("L", 1), ("R", -1))
_DOWN = -9.0  # a height that no limb reaches


class Aim(NamedTuple):
    """Where a bone points: its heading from the foot of the bed, and the height of its end."""

    end: str
    heading_deg: float
    end_height_m: float


@dataclass
class Pose:
    """The pelvis, turns of bones against their parents, and limbs aimed in the world."""

    pelvis: Floats
    pelvis_height_m: float
    turns: dict[str, Floats] = field(default_factory=dict)
    aims: dict[str, Aim] = field(default_factory=dict)

    def arm(self, side: str, headings: tuple[float, float], heights: tuple[float, float]) -> None:
        self.aims[f"upperarm01.{side}"] = Aim(f"lowerarm01.{side}", headings[0], heights[0])
        self.aims[f"lowerarm01.{side}"] = Aim(f"wrist.{side}", headings[1], heights[1])
        self.aims[f"wrist.{side}"] = Aim(f"finger3-1.{side}", headings[1], heights[1])

    def leg(self, side: str, headings: tuple[float, float], heights: tuple[float, float]) -> None:
        self.aims[f"upperleg01.{side}"] = Aim(f"lowerleg01.{side}", headings[0], heights[0])
        self.aims[f"lowerleg01.{side}"] = Aim(f"foot.{side}", headings[1], heights[1])

    def spine(self, rng: Generator, *, curl: float, nod: float, look: float, lean: float) -> None:
        """In degrees. A positive `look` turns the face to the person's own left."""
        half = rotation("z", look / 2) @ rotation("x", nod / 2)
        self.turns["spine03"] = rotation("x", curl) @ rotation("y", rng.uniform(-6, 6))
        self.turns["neck01"] = half @ rotation("y", lean)
        self.turns["head"] = half @ rotation("y", rng.uniform(-10, 10))

    def ends(self, rng: Generator, *, toes: float, hunch: float = 0) -> None:
        for side, out in _SIDES:
            self.turns[f"foot.{side}"] = rotation("x", toes + rng.uniform(-12, 12))
            shrug = rotation("y", -out * rng.uniform(0, 16))
            self.turns[f"clavicle.{side}"] = shrug @ rotation("z", -out * hunch)


def supine(rng: Generator) -> Pose:
    """Return a random pose on the back."""
    u = rng.uniform
    roll = np.clip(rng.normal(0, 9), -25, 25)
    pose = _lying(roll)
    knees_up = rng.choice([0.08, 0.8], p=[0.8, 0.2])
    for side, out in _SIDES:
        bend = u(15, 50) * (rng.random() < 0.18)
        spread = u(-4, 12)
        knee = u(0.15, 0.5) if rng.random() < knees_up else 0.08
        pose.leg(side, (out * (spread + bend), out * (spread - bend)), (knee, 0.06))
        places = {"beside": 0.45, "on the chest": 0.35, "by the head": 0.14, "on the brow": 0.06}
        match rng.choice(list(places), p=list(places.values())):
            case "beside":
                pose.arm(side, (out * u(5, 35), out * u(-12, 35)), (u(0.05, 0.14), u(0.05, 0.2)))
            case "on the chest":
                pose.arm(side, (out * u(8, 35), -out * u(35, 160)), (0.1, u(0.22, 0.3)))
            case "by the head":
                headings = out * u(55, 150), out * u(160, 250)
                pose.arm(side, headings, (u(0.07, 0.2), u(0.1, 0.24)))
            case "on the brow":
                pose.arm(side, (out * u(90, 170), out * u(200, 280)), (u(0.25, 0.4), u(0.25, 0.32)))
    look = np.clip(rng.normal(0, 25), -60, 60) - roll / 2
    pose.spine(rng, curl=u(0, 10), nod=u(-15, 25), look=look, lean=u(-10, 10))
    pose.ends(rng, toes=28)
    return pose


def left(rng: Generator) -> Pose:
    """Return a random pose on the left side."""
    u = rng.uniform
    roll = u(62, 122)
    pose = _lying(roll)
    hip = u(5, 75)
    knee = u(10, 100)
    pose.leg("L", (hip, hip - knee), (0.07, 0.06))
    hip = hip + u(-10, 35)
    knee = knee + u(-20, 25)
    pose.leg("R", (hip, hip - knee), (u(0.1, 0.2), u(0.07, 0.16)))
    upper = u(25, 140)
    pose.arm("L", (upper, upper + u(20, 135)), (0.05, u(0.05, 0.12)))
    upper = u(-5, 85)
    heights = (u(0.18, 0.38), u(0.08, 0.2)) if upper > 25 else (0.38, u(0.2, 0.35))
    pose.arm("R", (upper, upper + u(10, 130)), heights)
    pose.spine(rng, curl=u(0, 26), nod=u(-12, 35), look=u(55, 125) - roll, lean=u(-12, 14))
    pose.ends(rng, toes=28, hunch=u(0, 28))
    return pose


def prone(rng: Generator) -> Pose:
    """Return a random pose on the front."""
    u = rng.uniform
    turn = rng.choice([-1, 1])
    pose = _lying(180 - turn * u(-8, 25))
    for side, inward in _SIDES:
        out = -inward
        bend = u(15, 65) * (out == turn and rng.random() < 0.5)
        spread = u(-3, 12)
        pose.leg(side, (out * (spread + bend), out * (spread - 0.6 * bend)), (0.06, 0.08))
        if rng.random() < 0.35:
            pose.arm(side, (out * u(8, 40), out * u(-10, 25)), (0.06, 0.05))
        else:
            pose.arm(side, (out * u(40, 160), out * u(160, 255)), (0.06, u(0.04, 0.1)))
    look = -turn * (u(45, 80) if rng.random() < 0.75 else u(0, 45))
    pose.spine(rng, curl=u(-8, 0), nod=u(-15, 12), look=look, lean=u(-10, 10))
    pose.ends(rng, toes=60)
    return pose


def tuck_in(rng: Generator, pose: Pose, posture: str) -> None:
    """Lower most raised arms under the cover, and turn some prone faces into the pillow."""
    for side, _ in _SIDES:
        upper, lower = (pose.aims[f"{bone}01.{side}"] for bone in ("upperarm", "lowerarm"))
        if rng.random() < 0.8:
            forward = rng.uniform(0, 50) if posture in ("left", "right") else rng.uniform(-15, 15)
            headings = np.clip(upper.heading_deg, -20, 20), forward
            pose.arm(side, headings, (upper.end_height_m, lower.end_height_m))
    if posture == "prone" and rng.random() < 0.3:
        pose.spine(rng, curl=0, nod=rng.uniform(-10, 10), look=rng.normal(0, 25), lean=0)


def turn_head(rng: Generator, pose: Pose, posture: str) -> None:
    """Turn a supine or prone head far to one side, so that only the body tells the posture."""
    u = rng.uniform
    degrees = {"supine": (30, 65), "prone": (65, 95)}
    if posture in degrees:
        look = rng.choice([-1, 1]) * u(*degrees[posture])
        pose.spine(rng, curl=0, nod=u(-12, 15), look=look, lean=u(-10, 10))


def sitting(rng: Generator, *, legs_hang: bool) -> Pose:
    """Facing the foot of the bed."""
    u = rng.uniform
    pose = Pose(rotation("x", u(72, 105) if legs_hang else u(55, 95)) @ _FACE_UP, 0.1)
    for side, out in _SIDES:
        heights = (0.08, _DOWN) if legs_hang else (rng.choice([0.08, u(0.1, 0.4)]), 0.06)
        pose.leg(side, (out * u(-3, 22), out * u(-25, 15)), heights)
        wrist = u(0.05, 0.25) if rng.random() < 0.7 else u(0.3, 0.6)
        pose.arm(side, (out * u(10, 130), out * u(-70, 25)), (u(0.2, 0.32), wrist))
    pose.spine(rng, curl=u(0, 22), nod=u(-10, 35), look=rng.normal(0, 22), lean=u(-8, 8))
    pose.ends(rng, toes=10)
    return pose


def standing(rng: Generator) -> Pose:
    """Return a random standing pose."""
    u = rng.uniform
    pose = Pose(rotation("x", u(85, 98)) @ _FACE_UP, 0.92)
    for side, out in _SIDES:
        pose.leg(side, (u(-180, 180), u(-180, 180)), (_DOWN, _DOWN))
        pose.arm(side, (out * u(40, 140), out * u(-60, 30)), (_DOWN, u(0.7, 1.2)))
    pose.spine(rng, curl=u(0, 15), nod=u(-5, 25), look=rng.normal(0, 20), lean=0)
    return pose


def _lying(roll_deg: float) -> Pose:
    height_m = 0.1 + 0.07 * abs(np.sin(np.radians(roll_deg)))
    return Pose(rotation("y", roll_deg) @ _FACE_UP, height_m)
