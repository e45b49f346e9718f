"""Plots, as Display classes in scikit-learn's manner: call ``from_estimator``, and pass ``ax`` to overlay."""

from ._curves import CumulativeHazardDisplay, HazardDisplay, ReliabilityDisplay
from ._forecast import ForecastDisplay
from ._groups import PooledLifeDisplay
from ._paper import ProbabilityPlotDisplay
from ._priors import PriorPosteriorDisplay, PriorSensitivityDisplay
from ._step_up import ProfileLikelihoodDisplay, StepUpDisplay

__all__ = [
    "CumulativeHazardDisplay",
    "ForecastDisplay",
    "HazardDisplay",
    "PooledLifeDisplay",
    "PriorPosteriorDisplay",
    "PriorSensitivityDisplay",
    "ProbabilityPlotDisplay",
    "ProfileLikelihoodDisplay",
    "ReliabilityDisplay",
    "StepUpDisplay",
]
