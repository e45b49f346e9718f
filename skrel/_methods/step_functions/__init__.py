"""Kaplan-Meier, Nelson-Aalen and the failure ratio (Dent and Gray), and Turnbull's estimate for intervals.

Read `estimators`, `curve`, `model`, `band` and `areas`, in that order. `smoothing` gives a curve a log-likelihood.
For inspections, read `turnbull`, `interval_likelihood` and `interval_search`.
"""

from .curve import failure_ratio, kaplan_meier
from .estimators import FailureRatioFit, KaplanMeierFit, NelsonAalenFit
from .model import inspected_curve
from .turnbull import turnbull

__all__ = [
    "FailureRatioFit",
    "KaplanMeierFit",
    "NelsonAalenFit",
    "failure_ratio",
    "inspected_curve",
    "kaplan_meier",
    "turnbull",
]
