"""Reliability of power equipment from few failures, in the style of scikit-learn."""

from ._data.target import make_interval_target, make_target
from ._estimators.base import predict_life
from ._estimators.least_squares import LeastSquaresFit
from ._estimators.log_logistic_bayes import LogLogisticBayes
from ._estimators.maxent import MaxEntWeibullBayes
from ._estimators.nonparametric import FailureRatioFit, KaplanMeierFit, NelsonAalenFit
from ._estimators.parametric import (
    CensoredLogLogisticMLE,
    CensoredLogNormalMLE,
    CensoredNormalMLE,
    CensoredWeibullMLE,
)
from ._life.distribution import LifeDistribution

__version__ = "0.1.0"
