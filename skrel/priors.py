"""Priors for the Bayesian estimators. Their parameters can be searched, as ``prior__cv`` for example."""

from ._methods.maximum_entropy import BootstrapPrior, MomentPrior, maximum_entropy, prior_sensitivity
from ._methods.surges import LifeQuantilePrior, OddsPrior, ReliabilityPrior, ReliabilityRangePrior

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
