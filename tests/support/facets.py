"""Surfaces of triangles, and STL files of them."""

import numpy as np
from scipy.spatial import ConvexHull


def hull(points):
    """The corners of its facets, turned outwards."""
    found = ConvexHull(points)
    corners = points[found.simplices]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    return np.where(((normals * found.equations[:, :3]).sum(axis=1) > 0)[:, None, None], corners, corners[:, ::-1])


def ball(radius, points=1000):
    z, turn = (np.arange(points) + 0.5) * 2 / points - 1, np.arange(points) * np.pi * (3 - 5**0.5)
    return hull(radius * np.transpose([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]))


def brick(low, high):
    return hull(np.where(np.indices([2] * 3).reshape(3, -1).T, high, low).astype(float))


def binary(corners, header=b"binary"):
    rows = np.zeros(len(corners), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
    rows["corners"] = corners
    return header.ljust(80) + len(rows).to_bytes(4, "little") + rows.tobytes()


def text(corners, name="part"):
    loops = ("".join(f"  vertex {x:.9e} {y:.9e} {z:.9e}\n" for x, y, z in facet) for facet in corners)
    facets = "".join(f"facet normal 0 0 0\n outer loop\n{loop} endloop\nendfacet\n" for loop in loops)
    return f"solid {name}\n{facets}endsolid {name}\n"
