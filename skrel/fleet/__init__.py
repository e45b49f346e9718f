"""Decisions about the units now in service: how many will fail, which, and when to replace them."""

from ._forecast import forecast_failures, spares_needed
from ._rank import rank_units
from ._replacement import optimal_replacement_age

__all__ = ["forecast_failures", "optimal_replacement_age", "rank_units", "spares_needed"]
