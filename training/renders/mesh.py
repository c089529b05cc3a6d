"""Triangle meshes, and a z-buffer that draws them."""

from functools import cache
from math import ceil, floor
from typing import NamedTuple

import cv2
import numba
import numpy as np

from somnocam.types import Floats, Indices


class Mesh(NamedTuple):
    """A surface of triangles."""

    vertices: Floats
    faces: Indices
    albedo: Floats

    def moved(self, turn: Floats, shift: Floats) -> "Mesh":
        return self._replace(vertices=self.vertices @ turn.T + shift)


def joined(meshes: list[Mesh]) -> Mesh:
    """Return several meshes as one."""
    starts = np.cumsum([0] + [len(mesh.vertices) for mesh in meshes[:-1]], dtype=np.uint32)
    return Mesh(
        np.concatenate([mesh.vertices for mesh in meshes], dtype=np.float32),
        np.concatenate([mesh.faces + start for mesh, start in zip(meshes, starts, strict=True)]),
        np.concatenate([mesh.albedo for mesh in meshes], dtype=np.float32),
    )


@cache
def grid_faces(rows: int, columns: int) -> Indices:
    """Two triangles for each cell of a grid of vertices."""
    corner = np.arange(rows * columns, dtype=np.uint32).reshape(rows, columns)[:-1, :-1].ravel()
    below = corner + columns
    return np.concatenate(
        [np.stack([corner, corner + 1, below], 1), np.stack([corner + 1, below + 1, below], 1)]
    )


def rotation(axis: str, degrees: float) -> Floats:
    """Return the 3 x 3 matrix that turns about "x", "y" or "z"."""
    return cv2.Rodrigues(np.eye(3)["xyz".index(axis)] * np.radians(degrees))[0]


def shortest_turn(source: Floats, target: Floats) -> Floats:
    """Return the matrix of the smallest rotation from one direction to another."""
    axis = np.cross(source, target)
    sine = np.linalg.norm(axis)
    return cv2.Rodrigues(axis / (sine + 1e-9) * np.arctan2(sine, source @ target))[0]


@numba.njit(fastmath=True, cache=True, error_model="numpy")
def rasterise(
    points: Floats, faces: Indices, values: Floats, nearness: Floats, image: Floats
) -> None:
    """Draw into `image` what is nearer than `nearness`. Points are (column, row, nearness).

    A triangle with a corner whose nearness is not positive is behind the camera, and left out.
    """
    height, width = image.shape
    for face in range(len(faces)):
        a = faces[face, 0]
        b = faces[face, 1]
        c = faces[face, 2]
        if min(points[a, 2], points[b, 2], points[c, 2]) <= 0:
            continue
        ax = points[a, 0]
        ay = points[a, 1]
        bx = points[b, 0]
        by = points[b, 1]
        cx = points[c, 0]
        cy = points[c, 1]
        left = max(0, ceil(min(ax, bx, cx)))
        right = min(width, floor(max(ax, bx, cx)) + 1)
        top = max(0, ceil(min(ay, by, cy)))
        bottom = min(height, floor(max(ay, by, cy)) + 1)
        area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay)
        if left >= right or top >= bottom or abs(area) < 1e-9:
            continue
        # The weights of b and c change by these steps a pixel.
        b_x = (cy - ay) / area
        b_y = (ax - cx) / area
        c_x = (ay - by) / area
        c_y = (bx - ax) / area
        z = points[a, 2]
        to_b = points[b, 2] - points[a, 2]
        to_c = points[c, 2] - points[a, 2]
        value = values[a]
        at_b = values[b] - values[a]
        at_c = values[c] - values[a]
        for y in range(np.uint32(top), np.uint32(bottom)):
            dy = np.float32(y) - ay
            for x in range(np.uint32(left), np.uint32(right)):
                dx = np.float32(x) - ax
                of_b = dx * b_x + dy * b_y
                of_c = dx * c_x + dy * c_y
                here = z + of_b * to_b + of_c * to_c
                is_inside = (min(of_b, of_c) >= -1e-4) & (of_b + of_c <= 1.0001)
                if is_inside & (here > nearness[y, x]):
                    nearness[y, x] = here
                    image[y, x] = value + of_b * at_b + of_c * at_c


@numba.njit(fastmath=True, cache=True)
def vertex_normals(vertices: Floats, faces: Indices) -> Floats:
    """Return the normal at each vertex, from the faces around it."""
    normals = np.zeros_like(vertices)
    for face in range(len(faces)):
        a = faces[face, 0]
        b = faces[face, 1]
        c = faces[face, 2]
        for k, i, j in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            part = (vertices[b, i] - vertices[a, i]) * (vertices[c, j] - vertices[a, j])
            part -= (vertices[b, j] - vertices[a, j]) * (vertices[c, i] - vertices[a, i])
            normals[a, k] += part
            normals[b, k] += part
            normals[c, k] += part
    for index in range(len(normals)):
        x = normals[index, 0]
        y = normals[index, 1]
        z = normals[index, 2]
        length = np.sqrt(x * x + y * y + z * z) + 1e-12
        for k in range(3):
            normals[index, k] /= length
    return normals
