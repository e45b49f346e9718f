"""Working with lifelines and scikit-survival."""

from ._adapters import AsRisk, LifelinesFitter
from ._cross_check import cross_check

__all__ = ["AsRisk", "LifelinesFitter", "cross_check"]
