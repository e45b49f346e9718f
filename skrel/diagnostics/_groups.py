"""Test whether groups have the same life, by a likelihood ratio or a log-rank test that holds for few failures."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator

from .._data.columns import read_labels, sorted_labels, warn_if_reordered
from .._data.observations import Observations
from .._data.target import parse_target
from .._data.types import Array, Target
from .._life.wrappers import final_step
from .._numerics.arrays import quiet
from ..exceptions import InputError, NotEstimableError
from ._backtest import refit
from ._log_rank import log_rank

#: The log-rank statistic takes work in proportion to the failures times the square of the groups.
_MOST_GROUPS = 1000
#: In standard deviations of a statistic. It raises a level of 5% to about 6%.
_HARMLESS_BIAS = 0.1


class GroupComparison(NamedTuple):
    """The result of `compare_groups`."""

    statistic: float
    p_value: float
    table: pd.DataFrame


@quiet
def compare_groups(
    y: Target, groups: ArrayLike, *, estimator: BaseEstimator | None = None, strata: ArrayLike | None = None
) -> GroupComparison:
    """Test whether some groups have the same life. It takes late entry and counts.

    With few failures the usual chi-squared p-value is too small. So, unless every group expects many, that of the
    log-rank test is simulated with a fixed seed. For many small groups it is that of a score test, which asks whether
    failures cluster within groups. That of the likelihood ratio is corrected as Bartlett did.

    Parameters
    ----------
    y : target
        The lives.
    groups : array-like of shape (n_rows,)
        A label for each row. There may be up to 1,000 groups.
    estimator : maximum-likelihood estimator, optional
        With it, the test is the likelihood ratio of separate fits to one fit. That takes intervals, and also finds
        groups whose curves cross. Without it, the test is the log-rank, which assumes no family.
    strata : array-like of shape (n_rows,), optional
        A label for each row, such as its voltage. Units are then compared only with others of the same stratum, and
        the strata may differ in any way. With an estimator, each group is fitted in each stratum that holds it.

    Returns
    -------
    statistic : float
        On the chi-squared scale, without any correction.
    p_value : float
        Small if the groups differ. A large one does not show that they are the same.
    table : DataFrame
        By group: ``n_units`` and the ``observed`` failures; then those ``expected`` if all were alike or, with an
        estimator, the ``log_likelihood`` of its own fits.

    References
    ----------
    Mantel, N. (1966). Evaluation of survival data and two new rank order statistics arising in its consideration.
    *Cancer Chemotherapy Reports*, 50(3), 163-170.

    Bartlett, M. S. (1937). Properties of sufficiency and statistical tests. *Proceedings of the Royal Society A*,
    160, 268-282.

    The score test is skrel's variant of that of Commenges and Andersen.

    Commenges, D. and Andersen, P. K. (1995). Score test of homogeneity for survival data. *Lifetime Data Analysis*, 1,
    145-156.

    Examples
    --------
    >>> from skrel.diagnostics import compare_groups
    >>> round(compare_groups([1, 2, 3, 4, 5, 6], ["a", "a", "a", "b", "b", "b"]).p_value, 1)
    0.1
    """
    warn_if_reordered(y=y, groups=groups, strata=strata)
    data = parse_target(y)
    names, group = _read_codes(groups, "groups", data)
    stratum = np.zeros_like(group) if strata is None else _read_codes(strata, "strata", data)[1]
    data = data.reweighted(data.weights)
    if len(names) < 2:
        raise InputError("groups has only one label, so there is nothing to compare.", "Give two or more.")
    if len(names) > _MOST_GROUPS:
        raise InputError(
            f"groups has {len(names):,} labels, and the limit is {_MOST_GROUPS:,}.",
            "Check that it is not a column of serial numbers, or merge the groups into fewer.",
        )
    if not data.failed.any():
        raise NotEstimableError("There are no failures, so nothing can tell the groups apart.")
    columns = {"n_units": np.bincount(group, data.weights), "observed": np.bincount(group, data.weights * data.failed)}
    if estimator is not None:
        statistic, p_value, columns["log_likelihood"] = _by_likelihood(estimator, data, group, stratum, names.tolist())
    elif data.upper is None:
        statistic, p_value, columns["expected"] = log_rank(data, group, stratum)
    else:
        remedy = "For interval data, pass estimator=CensoredWeibullMLE()."
        raise InputError("The log-rank test needs the age at each failure.", remedy)
    table = pd.DataFrame(columns, pd.Index(names, name="group", tupleize_cols=False))
    return GroupComparison(statistic, p_value, table)


def _read_codes(column: ArrayLike, name: str, data: Observations) -> tuple[Array, Array]:
    """The distinct labels of the rows that have units, and each such row's place among them."""
    labels = read_labels(column, name)
    if len(labels) != len(data):
        raise InputError(f"{name} has {len(labels)} labels and y has {len(data)} rows.", "Give one label for each row.")
    return sorted_labels(labels[data.weights > 0])


def _by_likelihood(
    estimator: Any, data: Observations, group: Array, stratum: Array, names: list[Any]
) -> tuple[float, float, Array]:
    """The strata have nothing in common, so their statistics add up, and so do the means of those."""
    log_likelihoods = np.zeros(len(names))
    statistic = mean = doubt = 0.0
    freedom = 0
    for rows in pd.Series(stratum).groupby(stratum).indices.values():
        part = data.take(rows)
        present = np.unique(group[rows])
        if len(present) == 1 or not part.failed.any():
            continue
        together = _fit_together(estimator, part)
        where = " in one of its strata" if stratum.any() else ""
        apart = [_fit_alone(estimator, part.take(group[rows] == code), f"{names[code]!r}{where}") for code in present]
        own = np.array([model.log_likelihood_ for model in apart])
        log_likelihoods[present] += own
        statistic += max(2 * float(own.sum() - together.log_likelihood_), 0.0)
        parameters = round(together.aic_ / 2 + together.log_likelihood_)
        freedom += parameters * (len(apart) - 1)
        mean += sum(_mean_deviance(model.n_failures_, parameters) for model in apart)
        mean -= _mean_deviance(part.n_failures, parameters)
        if not part.exact.all():
            n_units = np.bincount(group[rows], part.weights)[present]
            doubt += sum(_most_excess(units, model.n_failures_) for units, model in zip(n_units, apart))
    if not freedom:
        raise NotEstimableError("No stratum holds both a failure and two groups to compare.", "Use wider strata.")
    # An error too small to matter in a few groups adds up over many.
    mean += max(doubt - _HARMLESS_BIAS * np.sqrt(2 * freedom), 0)
    return statistic, float(special.chdtrc(freedom, statistic * freedom / max(mean, freedom))), log_likelihoods


def _fit_together(estimator: Any, data: Observations) -> Any:
    needs_causes = hasattr(estimator, "cumulative_incidence")
    together = estimator if needs_causes else final_step(refit(estimator, None, data))[0]
    if not hasattr(together, "aic_"):
        raise InputError(
            f"A likelihood ratio needs one maximum-likelihood fit, which {type(together).__name__} is not.",
            "Pass one such as CensoredWeibullMLE(), or none for the log-rank test.",
        )
    return together


def _fit_alone(estimator: Any, data: Observations, name: str) -> Any:
    try:
        return final_step(refit(estimator, None, data))[0]
    except NotEstimableError as error:
        raise NotEstimableError(
            f"The group {name} cannot be fitted alone. " + error.cause,
            "Fix the shape, merge the group with another, or leave out the estimator for the log-rank test.",
        ) from None


def _mean_deviance(failures: float, parameters: int) -> float:
    """Of one fit about the truth. It is exact for complete exponential and Normal samples, and near for the rest."""
    if parameters == 1:
        failures = max(failures, 0.5)
        return float(2 * failures * (np.log(failures) - special.digamma(failures)))
    failures = max(failures, 2)
    return float(parameters / 2 * failures * (np.log(failures / 2) - special.digamma((failures - 1) / 2)))


def _most_excess(units: float, failures: float) -> float:
    """By which censoring can raise a mean deviance above `_mean_deviance`.

    It bounds what was found by simulating exponential lives, of 1 to 50 units that were stopped at any age.
    """
    return 0.4 / max(units, 1) + 0.05 / max(failures, 2)
