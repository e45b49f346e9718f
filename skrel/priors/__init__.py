"""Priors for the Bayesian estimators. Their parameters can be searched, as ``prior__cv`` for example."""

from ._entropy import maximum_entropy
from ._odds import LifeQuantilePrior, OddsPrior, ReliabilityPrior, ReliabilityRangePrior
from ._sensitivity import prior_sensitivity
from ._weibull import BootstrapPrior, MomentPrior

__all__ = [
    "BootstrapPrior",
    "LifeQuantilePrior",
    "MomentPrior",
    "OddsPrior",
    "ReliabilityPrior",
    "ReliabilityRangePrior",
    "maximum_entropy",
    "prior_sensitivity",
]
