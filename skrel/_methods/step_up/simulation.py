"""Simulated step-up tests."""

from collections.abc import Sequence

import numpy as np

from ..._data.types import Array
from ..._numerics.arrays import quiet
from .curves import StepUpCurves, steps_needed
from .exposure import ProfileTable, StepUpLaw
from .profiles import Profile


class KnownStepUp:
    """One of the two models, with known parameters."""

    def __init__(self, independent: bool, shape: float, exponent: float, scale: float) -> None:
        self.law = StepUpLaw(independent, scale, hold=1, steps=1)
        self.point = np.array([0, np.log(shape), np.log(exponent)])
        self.slope = float(np.exp(self.law.log_slope(self.point)))

    @quiet
    def breakdown_times(self, profiles: Sequence[Profile], which: Array, rng: np.random.Generator) -> Array:
        """A random time for each specimen. `which` holds the positions of their profiles."""
        segments = [profile._segments(steps_needed(profile, self.law, self.point, 100_000)) for profile in profiles]
        curves = StepUpCurves(self.law, ProfileTable(segments, self.law.stress), which, self.point[None])
        return curves.time(np.log(rng.standard_exponential(len(which))))
