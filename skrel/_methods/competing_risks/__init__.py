"""One life for each recorded cause of failure, and their combination.

Read `estimator`, and then `model` or `incidence`.
"""

from .estimator import CompetingRisks, CompositeEstimator
