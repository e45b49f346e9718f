"""Checks of a model against its data, and of how much its assumptions matter."""

from ._backtest import backtest
from ._check import check_fit
from ._groups import compare_groups
from ._retirement import retirement_sensitivity

__all__ = ["backtest", "check_fit", "compare_groups", "retirement_sensitivity"]
