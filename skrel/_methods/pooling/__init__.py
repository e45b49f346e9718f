"""Weibull lives for groups that are alike but not the same.

Read `estimator`, `population` (the model), `group`, `posterior` (the quadrature), `axes` and `model`, in that order.
"""

from .estimator import PooledWeibullBayes
from .labels import read_labels, sorted_groups

__all__ = ["PooledWeibullBayes", "read_labels", "sorted_groups"]
