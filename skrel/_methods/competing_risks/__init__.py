"""One life for each recorded cause of failure, and their combination.

Read `estimator`, `targets`, `model`, `pairing` and `incidence`, in that order.
"""

from .estimator import CompetingRisks

__all__ = ["CompetingRisks"]
