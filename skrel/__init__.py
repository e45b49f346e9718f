"""Reliability of power equipment from few failures, in the style of scikit-learn."""

from importlib import import_module
from types import ModuleType

from ._data.target import make_interval_target, make_target
from ._estimators.base import predict_life
from ._estimators.least_squares import LeastSquaresFit
from ._estimators.log_logistic_bayes import LogLogisticBayes
from ._estimators.maxent import MaxEntWeibullBayes
from ._estimators.nonparametric import FailureRatioFit, KaplanMeierFit, NelsonAalenFit
from ._estimators.parametric import CensoredLogLogisticMLE, CensoredLogNormalMLE, CensoredNormalMLE, CensoredWeibullMLE
from ._estimators.step_up import StepUpCumulativeExposure, StepUpIndependence
from ._life.distribution import LifeDistribution

__version__ = "0.1.0"

__all__ = [
    "CensoredLogLogisticMLE",
    "CensoredLogNormalMLE",
    "CensoredNormalMLE",
    "CensoredWeibullMLE",
    "FailureRatioFit",
    "KaplanMeierFit",
    "LeastSquaresFit",
    "LifeDistribution",
    "LogLogisticBayes",
    "MaxEntWeibullBayes",
    "NelsonAalenFit",
    "StepUpCumulativeExposure",
    "StepUpIndependence",
    "make_interval_target",
    "make_target",
    "predict_life",
]

_NAMESPACES = ("datasets", "fleet", "interop", "io", "metrics", "model_selection", "plotting", "stress", "studies")


def __getattr__(name: str) -> ModuleType:
    # Loaded on first use, so that `import skrel` loads neither lifelines nor matplotlib.
    if name in _NAMESPACES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
