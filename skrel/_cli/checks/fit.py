"""Are the failures at the ages that the model expects? If not, which model would do?"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._data.observations import from_ends
from ..._data.target import as_target, causes_of, parse_target
from ..._data.types import Array
from ...diagnostics._check import LEVEL, FitCheck, check_fit, where_it_is_off
from ..analysis import Analysis, Check, Group, finite_or_null
from ..comparison import COMPARED
from ..fitting import for_group
from ..progress import counted

_UNCHECKED = FitCheck(np.nan, "The fit cannot be checked.", pd.DataFrame())
_NONE_FITS = (
    "No other model fits either. Split unlike units with --by or causes with --cause, and look for a batch or a change "
    "of policy at those ages. --model kaplan-meier shows the records without a model."
)


def check_fits(analysis: Analysis, estimator: Any) -> None:
    groups = analysis.fitted
    results = [_check(analysis, group, estimator, group.model) for group in counted(groups, "Checking group")]
    p_values = np.array([result.p_value for result in results])
    failing, shared_p_value = _misfits(p_values)
    is_shared = shared_p_value < LEVEL / 2
    testable = [group for group, p_value in zip(groups, p_values) if not np.isnan(p_value)]
    advice = _advice(analysis, testable) if failing.any() or is_shared else ""
    for group, result, fails in zip(groups, results, failing):
        group.checks.append(_judged(result, advice if fails else None))
    if np.isnan(shared_p_value):
        return
    details = {"p_value": shared_p_value}
    if is_shared:
        verdict = (
            "The model does not fit: the groups together stray from it more than chance allows "
            f"(p = {max(shared_p_value, 1e-300):.2g})."
        )
        analysis.total.checks.append(Check("fit", False, verdict, advice, details))
    elif not failing.any():
        analysis.total.checks.append(Check("fit", True, "No misfit shows in the groups together.", "", details))


def _misfits(p_values: Array) -> tuple[Array, float]:
    """Which groups fail alone, and the p-value of a fault that the others share, by Fisher's method.

    The two tests split the false alarms, or a register with twenty sound groups would usually raise one.
    """
    testable = ~np.isnan(p_values)
    failing = p_values < (LEVEL if testable.sum() < 2 else LEVEL / 2 / testable.sum())
    others = p_values[testable & ~failing]
    return failing, float(stats.combine_pvalues(others).pvalue) if len(others) > 1 else np.nan


def _check(analysis: Analysis, group: Group, estimator: Any, model: Any = None) -> FitCheck:
    """Without a model, the estimator is fitted to the group alone."""
    is_pooled = analysis.pool is not None and model is not None
    spread = _spread_over_their_years(group.target, is_dated=analysis.register.age_now is not None)
    target = group.target if spread is None else spread
    try:
        if model is None or (spread is not None and not is_pooled):
            model = for_group(estimator, group).fit(target)
        return check_fit(model, target)
    except ValueError:
        return _UNCHECKED


def _spread_over_their_years(target: Array, is_dated: bool) -> Array | None:
    """Failures at whole ages only, with many ties, were rounded. No smooth model would fit the gaps between them."""
    data = parse_target(target)
    ages = data.lower[data.exact]
    is_rounded = np.allclose(ages, np.rint(ages), rtol=0, atol=0.01)
    if not (is_rounded and data.weights[data.exact].sum() > 2 * len(np.unique(np.rint(ages))) > 0):
        return None
    # A plain year is read as its first day, but on average a unit came in the middle of it.
    shift = 0.5 * is_dated
    entries = np.maximum(data.entries - shift, 0)
    lower = np.maximum(data.lower - np.where(data.exact, 0.5, shift), entries)
    upper = data.uppers + np.where(data.exact, 0.5, -shift)
    return as_target(from_ends(lower, upper, entries, data.weight), causes_of(target, data))


def _judged(result: FitCheck, advice: str | None) -> Check:
    """There is advice only if the group fails."""
    details = {"p_value": finite_or_null(float(result.p_value))}
    if advice is not None:
        return Check("fit", False, f"The model does not fit: {where_it_is_off(result.table)}.", advice, details)
    if result.p_value < LEVEL:
        doubt = f"The fit is in doubt (p = {result.p_value:.2g}), but with several groups that may be chance."
        return Check("fit", None, doubt, "", details)
    return Check("fit", None if np.isnan(result.p_value) else True, result.message, "", details)


def _advice(analysis: Analysis, groups: list[Group]) -> str:
    """--model is for all groups, so one is named only if it passes in all. The plain Weibull comes first."""
    in_the_way = "--pool" if analysis.pool is not None else "--shape" * (analysis.shape is not None)
    p_values = {}
    for name, estimator in COMPARED.items():
        if name == analysis.model and not in_the_way:
            continue
        tried = counted(groups, f"Trying {name} on group")
        by_group = np.array([_check(analysis, group, estimator()).p_value for group in tried])
        failing, shared_p_value = _misfits(by_group)
        if failing.any() or shared_p_value < LEVEL / 2 or np.isnan(by_group).any():
            continue
        if name == "weibull" and in_the_way:
            return f"Leave out {in_the_way}" + " and --model" * (name != analysis.model) + ": then this check passes."
        p_values[name] = stats.combine_pvalues(by_group).pvalue
    if not p_values:
        return _NONE_FITS
    best = "weibull" if "weibull" in p_values else max(p_values, key=p_values.__getitem__)
    return f"Try --model {best}" + f" without {in_the_way}" * bool(in_the_way) + ", which passes this check."
