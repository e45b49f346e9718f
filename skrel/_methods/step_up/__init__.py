"""Step-up voltage tests under the Weibull power law (Tsuru and Hirose).

Read `estimators`, `profiles`, `exposure`, `likelihood`, `fit`, `model` and `ridge`, in that order.
"""

from .estimators import StepUpCumulativeExposure, StepUpEstimator, StepUpIndependence
from .inspection import exponent_profile, specimens_of
from .planning import expected_precision
from .profiles import Constant, Profile, Ramp, Staircase, Steps, make_step_up_data
from .simulation import KnownStepUp

__all__ = [
    "Constant",
    "KnownStepUp",
    "Profile",
    "Ramp",
    "Staircase",
    "StepUpCumulativeExposure",
    "StepUpEstimator",
    "StepUpIndependence",
    "Steps",
    "expected_precision",
    "exponent_profile",
    "make_step_up_data",
    "specimens_of",
]
