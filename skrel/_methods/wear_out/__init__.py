"""A constant hazard plus a rising Weibull hazard, where the causes of the failures are not known.

Read `estimator`, `density` (the model), `posterior` and `model`, in that order.
"""

from .estimator import RandomPlusWearOutBayes

__all__ = ["RandomPlusWearOutBayes"]
