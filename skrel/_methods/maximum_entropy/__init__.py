"""The Weibull under a prior of greatest entropy (Zhang, Wang, Wang and Wang).

Read `estimator`, `priors`, `likelihood`, `posterior` and `model`, in that order.
"""

from .densities import weibull_densities
from .estimator import MaxEntWeibullBayes
from .likelihood import WeibullLikelihood
from .posterior import WEAK_LOG_SHAPE, WeibullPrior, require_failure_and_service
from .priors import BootstrapPrior, MomentPrior, as_moments, densities_of
from .sensitivity import prior_sensitivity
from .solver import maximum_entropy

__all__ = [
    "WEAK_LOG_SHAPE",
    "BootstrapPrior",
    "MaxEntWeibullBayes",
    "MomentPrior",
    "WeibullLikelihood",
    "WeibullPrior",
    "as_moments",
    "densities_of",
    "maximum_entropy",
    "prior_sensitivity",
    "require_failure_and_service",
    "weibull_densities",
]
