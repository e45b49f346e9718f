"""The checks that the command line runs on its own fits. One that cannot be run says so, and stops nothing."""

from typing import Any

from ..._data.checks import silenced
from ..analysis import Analysis
from .backtests import check_forecasts
from .fit import check_fits
from .retirements import check_retirements


def run_checks(analysis: Analysis, estimator: Any) -> None:
    with silenced(UserWarning):  # they would be about trial fits, and not about the user's
        if analysis.model != "kaplan-meier":
            check_fits(analysis, estimator)
            check_forecasts(analysis, estimator)
        check_retirements(analysis, estimator)
