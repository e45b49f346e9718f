"""The forecast for all the groups of a register together."""

import numpy as np
import pandas as pd

from .._data.checks import silenced
from ..fleet._total import forecast_total
from ..fleet._units import read_units
from .analysis import Analysis, Total
from .progress import stage

#: Groups of about five failures reach this. Groups of ten stay under it, and their total is only a few percent high.
_MATERIAL = 0.12


def add_up(analysis: Analysis) -> None:
    fitted = analysis.fitted
    if len(fitted) == 1:
        analysis.total.forecast = fitted[0].forecast
    elif any(len(group.forecast) for group in fitted):
        stage("Adding up")
        total = forecast_fleet(analysis, analysis.horizons)
        analysis.total.forecast = total.forecast
        analysis.total.warnings = total.warnings


def forecast_fleet(analysis: Analysis, horizons: list[float]) -> Total:
    """Pooled groups rise and fall together, so they are one fleet. Groups that were fitted apart are independent."""
    running = [group for group in analysis.fitted if group.tally["running"]]
    if analysis.pool is not None and running:
        fleets = [analysis.pool.units(analysis.register)]
    else:
        fleets = [read_units(group.model, group.ages, None, group.counts) for group in running]
    tail = (1 - analysis.level) / 2
    with silenced(UserWarning):  # each group has had them
        expected, bounds, overstatement = forecast_total(fleets, np.array(horizons), np.array([tail, 1 - tail]))
    lower, upper = bounds.astype(int)
    total = Total(pd.DataFrame({"expected": expected, "lower": lower, "upper": upper}, horizons))
    # Under a known shape a forecast is in proportion to the failures, and so is not too high on average.
    if overstatement > _MATERIAL and analysis.shape is None:
        can_pool = analysis.model in ("weibull", "bayes") and "cause" not in analysis.register.choices
        remedy = "--pool gives a better one." if can_pool else "Fewer and larger groups give a better one."
        total.warnings.append(
            f"The total adds up groups that each have few failures, and such a sum tends to be too high. {remedy}"
        )
    return total
