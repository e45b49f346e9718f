"""Are each group's failures at the ages that its model expects? If not, which model would do?"""

from contextlib import suppress

import numpy as np

from ...diagnostics import check_fit
from ...diagnostics._check import LEVEL, FitCheck, where_it_is_off
from ..analysis import Analysis, Check, Group, finite_or_null
from ..comparison import COMPARED
from ..fitting import for_group
from ..progress import counted


def check_fits(analysis: Analysis) -> None:
    results = []
    for group in counted(analysis.fitted, "Checking the fit of group"):
        try:
            results.append((group, check_fit(group.model, group.target)))
        except ValueError:
            group.checks.append(Check("fit", None, "The fit cannot be checked.", details={"p_value": None}))
    # The groups share the false alarms, or a register with twenty sound ones would usually raise one.
    level = LEVEL / max(sum(not np.isnan(result.p_value) for _, result in results), 1)
    for group, result in counted(results, "Trying other models for group"):
        check = _judged(analysis, group, result, level)
        check.details["p_value"] = finite_or_null(float(result.p_value))
        group.checks.append(check)


def _judged(analysis: Analysis, group: Group, result: FitCheck, level: float) -> Check:
    if np.isnan(result.p_value):
        return Check("fit", None, result.message)
    if result.p_value >= LEVEL:
        return Check("fit", True, result.message)
    if result.p_value >= level:
        verdict = f"The fit is in some doubt (p = {result.p_value:.2g}), but no more than is usual among many groups."
        return Check("fit", True, verdict)
    return Check("fit", False, f"The model does not fit: {where_it_is_off(result.table)}.", _advice(analysis, group))


def _advice(analysis: Analysis, group: Group) -> str:
    """A model is named only if it passes the same check."""
    p_values = {}
    for name, estimator in COMPARED.items():
        with suppress(ValueError):
            model = for_group(estimator(), group).fit(group.target)
            p_values[name] = check_fit(model, group.target).p_value
    passing = [name for name, p_value in p_values.items() if p_value >= LEVEL]
    if not passing:
        return (
            "No other model fits either. Split unlike units with --by or causes with --cause, and look for a batch or "
            "a change of policy at those ages. --model kaplan-meier shows the records without a model."
        )
    in_the_way = " without --pool" if analysis.pool is not None else " without --shape" * (analysis.shape is not None)
    return f"Try --model {max(passing, key=p_values.__getitem__)}{in_the_way}, which passes this check."
