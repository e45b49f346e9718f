"""Log-logistic life from surge peaks and a strength that falls with age (Chiodo, Di Noia and Mottola).

Read `estimator`, `odds`, `priors` and `model`, in that order.
"""

from .densities import odds_densities
from .estimator import LogLogisticBayes
from .priors import LifeQuantilePrior, OddsBelief, OddsPrior, ReliabilityPrior, ReliabilityRangePrior
from .simulation import OddsSource, posterior_means

__all__ = [
    "LifeQuantilePrior",
    "LogLogisticBayes",
    "OddsBelief",
    "OddsPrior",
    "OddsSource",
    "ReliabilityPrior",
    "ReliabilityRangePrior",
    "odds_densities",
    "posterior_means",
]
