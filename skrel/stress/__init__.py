"""Stress profiles, test planning, and transformers for accelerated life tests."""

from .._data.profiles import Constant, Ramp, Staircase, Steps, make_step_up_data
from ._planning import expected_precision
from ._transformers import Arrhenius, InversePower

__all__ = [
    "Arrhenius",
    "Constant",
    "InversePower",
    "Ramp",
    "Staircase",
    "Steps",
    "expected_precision",
    "make_step_up_data",
]
