"""The exploration and exploitation scores of a Delaunay triangulation."""

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.typing import NDArray

from simopt.problem.variables import Array

MOST_VARIABLES = 5
"""1,000 points make about 130,000 simplices in five dimensions, and five times as many in six."""


def ranked_centroids(design: Array, response: Callable[[Array], Array], exploration: float) -> Array:
    """The simplices' centres by falling score: w volume / largest + (1 - w) spread / largest.

    The spread is the range of `response` over the vertices. The unit cube's corners join the design as
    vertices, so that the simplices fill it.
    """
    vertices = np.unique([*design, *product((0.0, 1.0), repeat=design.shape[1])], axis=0)
    simplices = _triangulate(vertices)
    corners = vertices[simplices]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    spreads = np.ptp(response(vertices)[simplices], axis=1)
    scores = exploration * volumes / volumes.max() + (1 - exploration) * spreads / (spreads.max() or 1.0)
    order = np.argsort(-scores, kind="stable")
    return corners.mean(axis=1)[order[volumes[order] > 1e-9 * volumes.max()]]


def _triangulate(vertices: Array) -> NDArray[np.intp]:
    if vertices.shape[1] == 1:  # The rows are sorted, so the simplices are the intervals between them.
        return np.arange(len(vertices) - 1)[:, None] + np.arange(2)
    from scipy.spatial import Delaunay

    # Corners and lattice points lie on common spheres, where only a joggled triangulation is sure to exist.
    return Delaunay(vertices, qhull_options="QJ").simplices
