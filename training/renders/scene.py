"""Put a room, a bed and its sleepers together."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from somnocam.types import Floats
from training.renders import poses, room
from training.renders.bedding import Bed, heaps
from training.renders.bodies import Bodies
from training.renders.cloth import fabric, ramp, to_cells
from training.renders.mesh import Mesh, joined, rasterise, rotation

SHARES = {
    "supine": 0.26,
    "left": 0.18,
    "right": 0.18,
    "prone": 0.16,
    "sitting": 0.07,
    "empty": 0.15,
}
_LYING = {"supine": poses.supine, "left": poses.left, "right": poses.left, "prone": poses.prone}


class Place(NamedTuple):
    """One sleeper's part of a bed. `head` is the pillow's middle where nobody is.

    `joints` and `parts` are as `Bodies` gives them, and empty where nobody is.
    """

    posture: str
    head: Floats
    pillow: Floats
    joints: Floats = np.zeros((0, 3))
    parts: Sequence[Floats] = ()

    @classmethod
    def of(cls, posture: str, pillow: Floats, bodies: Bodies, body: Mesh) -> "Place":
        return cls(posture, bodies.head(body), pillow, bodies.joints(body), bodies.parts(body))


class Scene(NamedTuple):
    """`bed` includes whoever is on it. `limits` are the walls' least and greatest x and y."""

    bed: Mesh
    room: Mesh
    places: list[Place]
    limits: tuple[Floats, Floats]


def random_scene(rng: Generator, bodies: Bodies, alone: str | None = None) -> Scene:
    """Return a random room with a bed, and whoever is in it, or one sleeper in posture `alone`."""
    u = rng.uniform
    is_shared = not alone and rng.random() < 0.14
    half = u(0.7, 0.95) if is_shared else u(0.43, 0.9), u(0.95, 1.05)
    across = [u(-1, 1) * (half[0] - 0.32)]
    if is_shared:
        across = [side * u(0.33, half[0] - 0.28) for side in rng.permutation([-1, 1])]
    pillows = [np.array([x, half[1] - u(0.14, 0.38), 0.1]) for x in across]
    bed = Bed.bare(rng, half)
    spare = [pillows[0] * (-1, 1, 1)] if abs(across[0]) > 0.25 and not is_shared else []
    has_pillows = rng.random() < 0.75
    if has_pillows:
        bed.add_pillows(rng, pillows + spare[: rng.integers(2)])

    under = np.maximum(bed.height, 0)
    meshes = []
    places = []
    for pillow in pillows:
        posture = alone or str(rng.choice(list(SHARES), p=list(SHARES.values())))
        if posture == "empty":
            under = np.maximum(under, heaps(rng, float(pillow[0])) * (rng.random() < 0.6))
            places.append(Place(posture, pillow, pillow))
        else:
            if posture == "sitting":
                body = _seated(rng, bodies, bed, pillow, is_shared)
            else:
                body = _laid(rng, bodies, bed, pillow, posture, has_pillows * u(0.03, 0.08))
            _raise_cover(rng, bodies, body, under, posture)
            meshes.append(body)
            places.append(Place.of(posture, pillow, bodies, body))
    meshes.append(bed.mesh())
    if rng.random() < 0.65:
        meshes.append(_cover(rng, bed, under, places))
    if all(place.posture == "empty" for place in places) and rng.random() < 0.35:
        meshes.append(room.cushions(rng, half))
    for _ in range(rng.poisson(0.3)):  # a cushion, a toy or a pet, clear of the heads
        spot = np.array([u(-1, 1) * half[0], u(-1, 1) * half[1], 0.05])
        if all(np.linalg.norm(spot - place.head) > 0.4 for place in places):
            meshes.append(room.lump(rng, u(0.07, 0.2, 3)).moved(np.eye(3), spot))

    floor = -u(0.3, 0.75)
    limits = room.wall_limits(rng, half)
    if rng.random() < 0.2 and all(place.posture != "sitting" for place in places):
        raised = partial(_raised, hinge=u(0, 0.35), degrees=u(8, 40))
        meshes = [mesh._replace(vertices=raised(mesh.vertices)) for mesh in meshes]
        places = [
            Place(name, raised(head), raised(pillow), raised(joints), list(map(raised, parts)))
            for name, head, pillow, joints, parts in places
        ]
    meshes.append(room.frame(rng, half, floor, bed.albedo))
    if rng.random() < 0.12:
        meshes.append(room.rails(rng, half))
    around = [room.furnished(rng, half, floor, limits)]
    if rng.random() < (0.3 if places[0].posture == "empty" else 0.02):
        spot = np.array([rng.choice([-1, 1]) * (half[0] + u(0.3, 0.9)), u(-1.5, 0.6), floor])
        visitor = bodies.person(rng, poses.standing(rng)).mesh
        around.append(visitor.moved(rotation("z", u(0, 360)), spot))
    return Scene(joined(meshes), joined(around), places, limits)


def tucked_in_scene(rng: Generator, bodies: Bodies) -> Scene:
    """A sleeper with the cover drawn up to the chin or the ears, so that little else shows."""
    u = rng.uniform
    half = (rng.uniform(0.45, 0.9), 1.0)
    pillow = np.array([u(-1, 1) * (half[0] - 0.35), half[1] - u(0.16, 0.36), 0.1])
    bed = Bed.bare(rng, half)
    posture = str(rng.choice(list(_LYING)))
    bed.add_pillows(rng, [pillow])
    body = _laid(rng, bodies, bed, pillow, posture, u(0.03, 0.08), is_tucked_in=True)
    place = Place.of(posture, pillow, bodies, body)
    under = np.maximum(bed.height, 0)
    _raise_cover(rng, bodies, body, under, posture)
    x = float(place.head[0])
    top = float(place.head[1] - u(0.0, 0.13))
    cover = bed.cover(rng, under, centre=x + u(-0.08, 0.08), top=top, half_width=u(0.3, 0.7))
    return _in_a_room(rng, bed, [body, bed.mesh(), cover], place)


def turned_scene(rng: Generator, bodies: Bodies, posture: str) -> Scene:
    """A lying sleeper whose head is turned aside. Any cover reaches the shoulders or the neck."""
    u = rng.uniform
    half = (u(0.45, 0.9), 1.0)
    pillow = np.array([u(-1, 1) * (half[0] - 0.35), half[1] - u(0.16, 0.36), 0.1])
    bed = Bed.bare(rng, half)
    bed.add_pillows(rng, [pillow])
    is_tucked_in = rng.random() < 0.4
    lift = u(0.03, 0.08)
    body = _laid(rng, bodies, bed, pillow, posture, lift, is_tucked_in=is_tucked_in, is_turned=True)
    place = Place.of(posture, pillow, bodies, body)
    meshes = [body, bed.mesh()]
    if rng.random() < 0.7:
        under = np.maximum(bed.height, 0)
        _raise_cover(rng, bodies, body, under, posture)
        x = float(place.head[0])
        top = float(place.head[1] - u(0.08, 0.3))
        meshes.append(bed.cover(rng, under, centre=x, top=top, half_width=u(0.35, 0.8)))
    return _in_a_room(rng, bed, meshes, place)


def made_scene(rng: Generator, bodies: Bodies) -> Scene:
    """An empty bed under cushions and toys. Its `head` is one that could pass for a head."""
    u = rng.uniform
    half = (rng.uniform(0.5, 0.95), 1.0)
    pillow = np.array([u(-1, 1) * (half[0] - 0.32), 0.72, 0.1])
    bed = Bed.bare(rng, half)
    if rng.random() < 0.7:
        bed.add_pillows(rng, [pillow, pillow * (-1, 1, 1)])
    under = np.maximum(np.maximum(bed.height, 0), heaps(rng, 0) * (rng.random() < 0.3))
    cover = bed.cover(rng, under, centre=0, top=u(0.2, 1), half_width=half[0] + 0.3)
    meshes = [bed.mesh(), cover, *(room.cushions(rng, half) for _ in range(rng.integers(1, 3)))]
    spots = pillow + rng.normal(0, (0.2, 0.12, 0.06), (rng.integers(1, 6), 3)) + (0, -0.12, 0.14)
    for spot in spots:
        thing = room.lump(rng, u(0.07, 0.22, 3), u(0.3, 1))
        print_ = cv2.resize(fabric(rng, 0.3)[:70, :100], (20, 14)).ravel() * u(0.3, 1.1) ** 2
        meshes.append(thing._replace(albedo=print_).moved(rotation("x", u(0, 90)), spot))
    return _in_a_room(rng, bed, meshes, Place("empty", spots[0], pillow))


def _in_a_room(rng: Generator, bed: Bed, meshes: list[Mesh], place: Place) -> Scene:
    floor = -rng.uniform(0.3, 0.75)
    limits = room.wall_limits(rng, bed.half)
    whole = joined([*meshes, room.frame(rng, bed.half, floor, bed.albedo)])
    return Scene(whole, room.furnished(rng, bed.half, floor, limits), [place], limits)


def bedless_scene(rng: Generator, bodies: Bodies) -> Scene:
    """A room with no bed, and in half of them somebody on a seat."""
    limits = room.wall_limits(rng, (1, 1))
    seat = room.box((-0.25, 0.1, -0.45), (0.25, 0.6, 0), np.full((2, 2), rng.random(), np.float32))
    furniture = room.furnished(rng, (0.3, 0.6), -0.45, limits)
    if rng.random() < 0.5:
        return Scene(seat._replace(faces=seat.faces[:0]), furniture, [], limits)
    body = bodies.person(rng, poses.sitting(rng, legs_hang=True)).mesh
    body = body.moved(np.eye(3), np.array([0, 0.4, 0]))
    place = Place.of("sitting", bodies.head(body), bodies, body)
    return Scene(joined([seat, body]), furniture, [place], limits)


def _raised(points: Floats, hinge: float, degrees: float) -> Floats:
    """Bend the head end of a bed upwards, with all that lies on it, from y = `hinge` on."""
    x, y, z = np.moveaxis(points, -1, 0)
    angle = np.radians(degrees) * ramp(y - hinge, 0.3)
    cos = np.cos(angle)
    sin = np.sin(angle)
    along = y - hinge
    return np.stack([x, hinge + along * cos - z * sin, along * sin + z * cos], -1)


def _laid(
    rng: Generator,
    bodies: Bodies,
    bed: Bed,
    pillow: Floats,
    posture: str,
    lift: float,
    *,
    is_tucked_in: bool = False,
    is_turned: bool = False,
) -> Mesh:
    """`lift` is the pillow's, under head and shoulders."""
    pose = _LYING[posture](rng)
    if is_tucked_in:
        poses.tuck_in(rng, pose, posture)
    if is_turned:
        poses.turn_head(rng, pose, posture)
    body, hair = bodies.person(rng, pose)
    if posture == "right":
        body = body._replace(vertices=body.vertices * (-1, 1, 1), faces=body.faces[:, ::-1])
    axis = bodies.head(body) - bodies.hips(body)
    askew = np.degrees(np.arctan2(axis[0], axis[1])) * rng.uniform(0.2, 1) + rng.normal(0, 6)
    body = body.moved(rotation("z", askew), np.zeros(3))
    body.vertices[:, :2] += (pillow - bodies.head(body))[:2]
    low, high = np.percentile(body.vertices[~bodies.arms, 0], (1, 99))
    body.vertices[:, 0] += max(-bed.half[0] - low, 0) - max(high - bed.half[0], 0)
    body.vertices[:, 2] += lift * ramp(body.vertices[:, 1] - pillow[1] + 0.3, 0.4)
    if hair is not None and (rng.random() < 0.7 or is_tucked_in):
        facing = body.vertices[bodies.eyes].mean(axis=0) - bodies.head(body)
        bed.spread_hair(rng, bodies.head(body), facing / np.linalg.norm(facing), hair)
    return body


def _seated(rng: Generator, bodies: Bodies, bed: Bed, pillow: Floats, is_shared: bool) -> Mesh:
    """Up in bed, or on its edge with the feet on the floor."""
    on_edge = rng.random() < 0.5
    body = bodies.person(rng, poses.sitting(rng, legs_hang=on_edge)).mesh
    if not on_edge:
        spot = np.array([pillow[0], pillow[1] - rng.uniform(0.15, 0.75), 0])
        return body.moved(rotation("z", rng.normal(0, 12)), spot)
    side = np.sign(pillow[0]) if is_shared else rng.choice([-1, 1])
    spot = np.array([side * (bed.half[0] - 0.28), rng.uniform(-0.4, 0.5), 0])
    return body.moved(rotation("z", 90 * side + rng.normal(0, 12)), spot)


def _raise_cover(rng: Generator, bodies: Bodies, body: Mesh, under: Floats, posture: str) -> None:
    """Raise `under` to the parts of the body that a cover would lie on."""
    outside = bodies.arms & (rng.random() < 0.25)
    if posture == "sitting":
        outside = bodies.arms | (body.vertices[:, 2] > 0.3)
    faces = np.ascontiguousarray(body.faces[~outside[body.faces[:, 0]]])
    points = to_cells(body.vertices).astype(np.float32)
    rasterise(points, faces, body.albedo.astype(np.float32), under, np.zeros_like(under))


def _cover(rng: Generator, bed: Bed, under: Floats, places: list[Place]) -> Mesh:
    u = rng.uniform
    below_head = u(0.07, 0.24) if rng.random() < 0.6 else u(0.24, 1.0)
    if all(place.posture in ("empty", "sitting") for place in places):
        below_head = u(0.1, 1.3)
    return bed.cover(
        rng,
        under,
        centre=float(np.mean([place.pillow[0] for place in places])) * u(0.5, 1),
        top=float(min(place.pillow[1] for place in places) - below_head),
        half_width=u(0.4 if len(places) == 1 else 0.8, bed.half[0] + 0.3),
    )
