"""Adults of every build from the CC0 mesh and rig of `anny`, dressed and posed."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from somnocam.types import Floats
from training.renders.cloth import CELL_M, COLUMNS, ROWS, fabric, noise, ramp
from training.renders.mesh import Mesh, shortest_turn, vertex_normals
from training.renders.poses import Pose

_SHAPES = {"age": (0.8, 1.0), "height": (0.2, 0.6)}  # adults only; other traits run from 0 to 1


class Person(NamedTuple):
    """A posed body. `hair` is the albedo of hair that is long enough to spread, if any."""

    mesh: Mesh
    hair: float | None


class Bodies:
    """A bank of random builds."""

    def __init__(self, rng: Generator, count: int = 48) -> None:
        import anny
        import torch

        model = anny.Anny(skinning_method="lbs").to(dtype=torch.float32)
        traits = {
            name: torch.tensor(rng.uniform(*_SHAPES.get(name, (0, 1)), count)).float()
            for name in model.phenotype_labels
        }
        with torch.no_grad():
            bank = model(phenotype_kwargs=traits)
            mean = model()
        self._rest = bank["rest_vertices"].numpy()
        self._joints = bank["rest_bone_heads"].double().numpy()
        self._faces = np.asarray(model.faces).astype(np.uint32)
        self._names = list(model.bone_labels)
        self._parents = list(model.bone_parents)
        self._template = mean["rest_vertices"][0].numpy()  # clothes are drawn on this shape
        self._eye = mean["rest_bone_heads"][0, self._names.index("eye.L")].numpy()
        self._weights = np.zeros((len(self._template), len(self._names)), np.float32)
        np.add.at(
            self._weights,
            (np.arange(len(self._template))[:, None], model.vertex_bone_indices.numpy()),
            model.vertex_bone_weights.numpy(),
        )
        self.arms = self._part("upperarm", "lowerarm", "wrist", "finger", "metacarpal") > 0.5
        self.eyes = self._part("eye") > 0.5
        self._head = self._part("head", "neck", "eye") > 0.5
        self._skull = self._head & (self._template[:, 2] > self._eye[2] - 0.1)
        self._hips = (np.abs(self._template[:, 2]) < 0.08) & ~self.arms
        heights = mean["rest_bone_heads"][0, :, 2].numpy()
        shoulder, hip, knee = (
            heights[self._names.index(f"{bone}01.L")]
            for bone in ("upperarm", "upperleg", "lowerleg")
        )
        z = self._template[:, 2]
        is_trunk = ~self.arms & ~self._head
        self._joint_rings = [is_trunk & (np.abs(z - each) < 0.03) for each in (shoulder, hip, knee)]
        self._parts = [
            self._skull,
            is_trunk & (z > hip) & (z < shoulder + 0.03),
            is_trunk & (z > knee) & (z < hip),
        ]
        self._rest = np.array([self._loosened(rest) for rest in self._rest])

    def person(self, rng: Generator, pose: Pose) -> Person:
        build = rng.integers(len(self._rest))
        rest = self._rest[build]
        skin = rng.uniform(0.4, 0.95) if rng.random() < 0.85 else rng.uniform(0.2, 0.4)
        hair = rng.uniform(0.03, 0.2) if rng.random() < 0.65 else rng.uniform(0.2, 0.8)
        is_long = rng.random() < 0.45
        albedo = np.full(len(rest), skin)
        padding = self._fat(rng)
        self._dress(rng, albedo, padding)
        albedo[self._head], thickness = self._face(rng, albedo[self._head], hair, is_long)
        padding[self._head] += thickness
        padded = rest + vertex_normals(rest, self._faces) * padding[:, None]
        vertices = self._skinned(padded, self._joints[build], pose)
        vertices *= rng.uniform(1.55, 1.9) / np.ptp(rest[:, 2])
        return Person(Mesh(vertices, self._faces, albedo), hair if is_long else None)

    def head(self, mesh: Mesh) -> Floats:
        skull = mesh.vertices[self._skull]
        return (skull.max(axis=0) + skull.min(axis=0)) / 2

    def hips(self, mesh: Mesh) -> Floats:
        return mesh.vertices[self._hips].mean(axis=0)

    def joints(self, mesh: Mesh) -> Floats:
        """The middles of the shoulders, the hips and the knees."""
        rings = [mesh.vertices[ring] for ring in self._joint_rings]
        return np.array([(ring.max(axis=0) + ring.min(axis=0)) / 2 for ring in rings])

    def parts(self, mesh: Mesh) -> list[Floats]:
        """Points on the head, on the torso and on the upper legs."""
        return [mesh.vertices[part][::8] for part in self._parts]

    def _part(self, *prefixes: str) -> Floats:
        return self._weights[:, [name.startswith(prefixes) for name in self._names]].sum(axis=1)

    def _loosened(self, rest: Floats) -> Floats:
        """Fill the hollows of the trunk and soften its outline, as loose clothes do."""
        x, _, z = self._template.T
        is_trunk = (np.abs(z - 0.08) < 0.42) & (np.abs(x) < 0.25) & ~self.arms
        _, neighbours = KDTree(rest).query(rest[is_trunk], 24)
        loose = rest.copy()
        for _ in range(3):
            loose[is_trunk] = loose[neighbours].mean(axis=1)
        return loose + 0.012 * vertex_normals(loose, self._faces) * is_trunk[:, None]

    def _fat(self, rng: Generator) -> Floats:
        """The rig's heaviest build is only overweight: four in ten get more, most on the belly."""
        _, y, z = self._template.T
        trunk = np.exp(-(((z - 0.15) / 0.36) ** 2)) * np.where(self.arms, 0.25, 1)
        belly = np.exp(-(((z - 0.17) / 0.17) ** 2)) * ramp(-y - 0.03, 0.12) * ~self.arms
        return (rng.random() < 0.4) * rng.random() * (0.045 * trunk + 0.07 * belly)

    def _dress(self, rng: Generator, albedo: Floats, padding: Floats) -> None:
        """Everyone wears a top, and shorts or trousers; some wear a sleep lab's belts."""
        u = rng.uniform
        x, y, z = self._template.T
        row = np.clip(z / CELL_M + ROWS / 2, 0, ROWS - 1).astype(int)
        column = np.clip((x + y / 2) / CELL_M + COLUMNS / 2, 0, COLUMNS - 1).astype(int)
        waist = u(0.0, 0.16)
        sleeve = rng.choice([0.17, 0.25, 0.28, 0.43, 0.43])
        below_neck = (z < 0.56 - u(0, 0.07) * (y < -0.02)) & ~self._head
        top = (z > waist - 0.04) & below_neck & (np.abs(x) < np.where(self.arms, sleeve, 1))
        bottom = (z < waist) & (z > rng.choice([-0.3, -0.72, -0.72, -1])) & ~self.arms
        folds = noise(rng, 45, 20)[row, column]
        for garment in (bottom, top):
            dye = u(0.06, 0.4) if rng.random() < 0.3 else 1  # dark by daylight, pale in infrared
            albedo[garment] = (dye * fabric(rng, 0.55)[row, column] * (1 + 0.15 * folds))[garment]
            padding[garment] += u(0.006, 0.022) * (1 + 0.35 * folds[garment])
        if rng.random() < 0.35:  # socks
            albedo[z < -0.72] = u(0.03, 0.9)
            padding[z < -0.72] = u(0.003, 0.015)
        if rng.random() < 0.1:
            belts = (np.abs(np.abs(z - 0.27) - 0.1) < 0.025) & ~self.arms
            albedo[belts] = u(0.05, 1)

    def _face(
        self, rng: Generator, albedo: Floats, hair: float, is_long: bool
    ) -> tuple[Floats, Floats]:
        """The head's albedo, and the thickness of its hair."""
        u = rng.uniform
        x, y, z = self._template[self._head].T
        side = np.abs(x)
        back = y - self._eye[1]
        up = z - self._eye[2]
        for darkest, across, above, half_width, half_height in (
            (0.5, 0.03, 0.002, 0.023, 0.016),  # eye sockets
            (0.8, 0.03, -0.001, 0.016, 0.006),  # lashes
            (0.8, 0.033, 0.02, 0.025, 0.007),  # brows
            (0.7, 0, -0.067, 0.026, u(0.005, 0.012)),  # mouth
            (0.6, 0.008, -0.042, 0.012, 0.005),  # nostrils
        ):
            distance = ((side - across) / half_width) ** 2 + ((up - above) / half_height) ** 2
            albedo = albedo * (1 - u(0.1, 1) * darkest * np.exp(-(distance**2)) * (back < 0.03))
        if rng.random() < 0.25:
            beard = ramp(0.45 * np.maximum(back, 0) - 0.05 - up, 0.015) * (up > -0.125)
            albedo += (hair - albedo) * beard * (back < 0.07) * u(0.3, 0.9)
        brow = u(0.03, 0.075)
        ear, nape = (u(-0.1, -0.02), -0.17) if is_long else (u(-0.01, 0.025), u(-0.09, -0.05))
        hairline = np.interp(
            back + u(-0.01, 0.015),
            (0.015, 0.045, 0.06, 0.09, 0.12),
            (brow, brow - 0.02, ear, ear, nape),
        )
        tufts = noise(rng, u(20, 70), 90)[
            np.clip(ROWS / 2 + 400 * (up + back), 0, ROWS - 1).astype(int),
            np.clip(COLUMNS / 2 + 400 * x, 0, COLUMNS - 1).astype(int),
        ]
        depth = up - hairline + 0.005 * tufts
        if not is_long and rng.random() < 0.2:  # bald on top, or all over
            depth = np.minimum(depth, u(-0.08, 0.06) - up)
        albedo += (hair * (1 + 0.2 * tufts) - albedo) * ramp(depth, u(0.008, 0.025))
        return albedo, u(0.004, 0.03) * (1 + 0.25 * tufts) * ramp(depth - 0.015, 0.03)

    def _skinned(self, rest: Floats, joints: Floats, pose: Pose) -> Floats:
        """Linear blend skinning, with each aimed bone turned the shortest way to its aim."""
        spin = np.zeros((len(joints), 3, 3))
        place = np.zeros((len(joints), 3))
        spin[0] = pose.pelvis
        place[0, 2] = pose.pelvis_height_m
        for bone, (name, parent) in enumerate(zip(self._names, self._parents, strict=True)):
            if parent < 0:
                continue
            place[bone] = place[parent] + spin[parent] @ (joints[bone] - joints[parent])
            spin[bone] = spin[parent] @ pose.turns[name] if name in pose.turns else spin[parent]
            aim = pose.aims.get(name)
            if aim:
                now = spin[bone] @ (joints[self._names.index(aim.end)] - joints[bone])
                length = np.linalg.norm(now)
                rise = np.clip((aim.end_height_m - place[bone, 2]) / length, -0.98, 0.85)
                flat = np.sqrt(1 - rise**2)
                heading = np.radians(aim.heading_deg)
                wanted = np.array([flat * np.sin(heading), -flat * np.cos(heading), rise])
                spin[bone] = shortest_turn(now / length, wanted) @ spin[bone]
        shift = place - np.einsum("bij,bj->bi", spin, joints)
        per_bone = np.concatenate([spin, shift[:, :, None]], axis=2).reshape(-1, 12)
        blend = (self._weights @ per_bone.astype(np.float32)).reshape(-1, 3, 4)
        return np.einsum("vij,vj->vi", blend[:, :, :3], rest) + blend[:, :, 3]
