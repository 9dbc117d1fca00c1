"""Standard test functions for emulators, each on the unit cube."""

import numpy as np


def _stretch(U, *ranges):
    low, high = np.array(ranges, dtype=float).T
    return (low + U * (high - low)).T


def branin(U):
    a, b = _stretch(U, (-5, 10), (0, 15))
    return (
        (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
        + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a)
        + 10
    )


def ishigami(U):
    a, b, c = (2 * U.T - 1) * np.pi
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def friedman(U):
    a, b, c, d, e = U.T
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def hartmann(U):
    rates = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centers = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    return -np.exp(-(rates * (U[:, None] - np.array(centers) / 1e4) ** 2).sum(axis=2)) @ [1.0, 1.2, 3.0, 3.2]


def borehole(U):
    ranges = (
        (0.05, 0.15),
        (100, 50_000),
        (63_070, 115_600),
        (990, 1110),
        (63.1, 116),
        (700, 820),
        (1120, 1680),
    )
    rw, r, tu, hu, tl, hl, length, kw = _stretch(U, *ranges, (9855, 12_045))
    ratio = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (ratio * (1 + 2 * length * tu / (ratio * rw**2 * kw) + tu / tl))


def wing_weight(U):
    ranges = (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18), (2.5, 6)
    area, fuel, aspect, sweep, pressure, taper, thickness, load, weight, paint = _stretch(
        U, *ranges, (1700, 2500), (0.025, 0.08)
    )
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    return (
        0.036 * area**0.758 * fuel**0.0035 * pressure**0.006 * shape * (load * weight) ** 0.49 + area * paint
    )


FUNCTIONS = {
    "branin": (branin, 2),
    "ishigami": (ishigami, 3),
    "friedman": (friedman, 5),
    "hartmann": (hartmann, 6),
    "borehole": (borehole, 8),
    "wing-weight": (wing_weight, 10),
}
