"""Credible limits of any smooth function of the two parameters, from their grid."""

import numpy as np
from scipy import special

from .._data.types import Array
from .arrays import quiet


@quiet
def grid_quantiles(values: Array, weight: Array, probabilities: Array) -> Array:
    """Quantiles of smooth functions tabulated as (cases, rows, columns), on a grid with these weights.

    Summing the weights below a threshold would be accurate only to the grid's spacing. Here each node is
    spread over that spacing by a kernel whose first five moments vanish, which leaves the sixth power.
    """
    kept = weight > 1e-13
    values = np.clip(values, -1e150, 1e150)
    mass = weight[kept]
    order = np.argsort(values[:, kept], axis=1)
    ranked = np.take_along_axis(values[:, kept], order, 1)
    below = np.cumsum(mass[order], axis=1)

    def rough(p: float) -> Array:
        return ranked[np.arange(len(ranked)), np.minimum((below < p).sum(1), len(mass) - 1)]

    centre = rough(0.5)
    spread = 4 * (rough(0.75) - rough(0.25)) + 1e-300
    tamed = np.arcsinh((values - centre[:, None, None]) / spread[:, None, None])  # heavy tails would blur all
    spacing = np.hypot(*np.gradient(tamed, axis=(1, 2)))[:, kept] + 1e-300
    tamed = tamed[:, kept]
    quantiles = []
    for p in probabilities:
        at = np.arcsinh((rough(p) - centre) / spread)
        reach = spacing[np.arange(len(at)), np.abs(tamed - at[:, None]).argmin(1)]
        for _ in range(3):
            z = np.clip((at[:, None] - tamed) / spacing, -9, 9)
            square = z * z
            bell = np.exp(-square / 2) / np.sqrt(2 * np.pi) / 8
            miss = (special.ndtr(z) + bell * z * (7 - square)) @ mass - p
            slope = (bell * (15 + square * (square - 10)) / spacing) @ mass
            at -= np.where(slope > 0, np.clip(miss / slope, -reach, reach), 0)
        quantiles.append(centre + spread * np.sinh(at))
    result = np.array(quantiles)
    return np.where(np.abs(result) > 1e149, np.inf * result, result)
