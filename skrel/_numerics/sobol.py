"""Evenly spread random points."""

import inspect

import numpy as np
from scipy import stats

from .._data.types import Array

# SciPy 1.15 renamed this argument from seed to rng, and will drop the old name.
_SEED_NAME = "rng" if "rng" in inspect.signature(stats.qmc.Sobol).parameters else "seed"


def sobol_points(size: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Scrambled Sobol points in the unit cube. `size` should be a power of 2."""
    return stats.qmc.Sobol(dimensions, **{_SEED_NAME: rng}).random(size)
