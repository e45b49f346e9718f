"""One group under each of the models that the command line offers."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .. import RandomPlusWearOutBayes
from ..fleet._units import read_units
from .analysis import Group
from .fitting import FAMILIES

COMPARED = FAMILIES | {"wear-out": RandomPlusWearOutBayes}
#: A rate, a shape and a scale. It takes more failures than that to compare their fit with another.
_WEAR_OUT_PARAMETERS = 3


def compare_models(group: Group, horizon: float) -> pd.DataFrame:
    """By model: its `aic` above the best, `b10` and the failures `expected`. NaN where it has no estimate."""
    table = pd.DataFrame(np.nan, list(COMPARED), ["aic", "b10", "expected"])
    for name, estimator in COMPARED.items():
        if name not in FAMILIES and group.tally["failed"] <= _WEAR_OUT_PARAMETERS:
            continue
        with suppress(ValueError):
            model = estimator().fit(group.target)
            b10 = float(model.predict_life().quantile(0.1))
            table.loc[name] = [_aic(model, group), b10, expected_failures(model, group, horizon)]
    return table.assign(aic=table.aic - table.aic.min())


def expected_failures(model: Any, group: Group, horizon: float) -> float:
    """Among the group's units in service, without the cost of bounds."""
    if not group.tally["running"]:
        return 0.0
    units = read_units(model, group.ages, None, group.counts)
    return float(units.count @ units.probability(horizon))


def _aic(model: Any, group: Group) -> float:
    """A Bayesian fit has no maximum, but its predictive log-likelihood of its own data comes close to one."""
    if hasattr(model, "aic_"):
        return model.aic_
    return 2 * _WEAR_OUT_PARAMETERS - 2 * group.tally["units"] * model.score(group.target)
