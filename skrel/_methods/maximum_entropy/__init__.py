"""The Weibull under a prior of greatest entropy (Zhang, Wang, Wang and Wang).

Read `estimator`, `priors`, `posterior` and `model`, in that order.
"""

from .densities import weibull_densities
from .estimator import MaxEntWeibullBayes
from .priors import BootstrapPrior, MomentPrior
from .sensitivity import prior_sensitivity
from .solver import maximum_entropy

__all__ = [
    "BootstrapPrior",
    "MaxEntWeibullBayes",
    "MomentPrior",
    "maximum_entropy",
    "prior_sensitivity",
    "weibull_densities",
]
