"""Simulation studies. The same seed gives the same table for any number of workers."""

from ._bayes_efficiency import bayes_efficiency
from ._coverage import interval_coverage
from ._extrapolation import extrapolation_spread
from ._step_up_accuracy import step_up_accuracy

__all__ = ["bayes_efficiency", "extrapolation_spread", "interval_coverage", "step_up_accuracy"]
