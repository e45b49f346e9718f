"""Cross-validate several estimators on the same folds."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.metrics import get_scorer
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.parallel import Parallel, delayed

from .._data.target import parse_target
from .._data.types import Array, Covariates, Target
from .._life.arguments import split_arguments
from .._life.wrappers import final_step, gives_step_function, has_life
from ..exceptions import NotEstimableError
from ..metrics import brier_scorer, concordance_scorer, log_likelihood_scorer
from ._split import Part, make_folds


def compare_models(
    estimators: Mapping[str, BaseEstimator] | Sequence[BaseEstimator],
    X: Covariates,
    y: Target | None = None,
    *,
    cv: int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]] = 5,
    scoring: Callable[..., float] | None = None,
    n_jobs: int | None = None,
    groups: ArrayLike | None = None,
) -> pd.DataFrame:
    """Cross-validate several estimators on the same folds, and set their answers side by side.

    Parameters
    ----------
    estimators : dict or list of estimators
        Unfitted estimators, pipelines or searches. They are cloned.
    X, y
        Covariates and target, or a target alone.
    cv : int or splitter, default=5
        A number means that many folds of `FailureStratifiedKFold`. With that, `KFold`, `RepeatedKFold` or
        `ShuffleSplit`, the units of a row with a count are shared among the folds. Other splitters keep rows whole.
    scoring : scorer, optional
        By default the log-likelihood; or the Brier scorer for all, if any estimator is a step function and there
        are no inspections.
    n_jobs : int, optional
        The number of folds to fit at once.
    groups : array-like of shape (n_rows,), optional
        For a splitter such as `GroupKFold`.

    Returns
    -------
    DataFrame
        By model, best first: the mean ``score`` of the folds, weighted by their units, and its ``std_err``; from a
        fit to all the data, ``aic``, ``b10`` and ``median`` (with covariates, their medians over the units); and a
        ``note`` that says why a model has no score.

    Examples
    --------
    >>> from skrel import CensoredNormalMLE, CensoredWeibullMLE
    >>> from skrel.datasets import load_generator_fans
    >>> from skrel.model_selection import compare_models
    >>> table = compare_models([CensoredNormalMLE(), CensoredWeibullMLE()], load_generator_fans().target)
    >>> table.aic.round(1).to_dict()
    {'CensoredWeibullMLE()': 274.3, 'CensoredNormalMLE()': 284.0}
    """
    named = (
        list(estimators.items())
        if isinstance(estimators, Mapping)
        else [(" ".join(repr(model).split()), model) for model in estimators]
    )
    X, y = split_arguments(X, y, "compare_models", groups=groups)
    X, y, groups = indexable(X, y, groups)
    folds = make_folds(cv, X, y, groups)
    has_steps = any(gives_step_function(model) for _, model in named)
    is_inspected = parse_target(y).upper is not None
    scorer = get_scorer(scoring or (brier_scorer if has_steps and not is_inspected else log_likelihood_scorer))
    rows = [_assess(model, X, y, folds, scorer, n_jobs) for _, model in named]
    index = pd.Index([name for name, _ in named], name="model")
    table = pd.DataFrame(rows, index, ["score", "std_err", "aic", "b10", "median", "note"])
    return table.sort_values("score", ascending=False, kind="stable")


def _assess(
    estimator: Any, X: Any, y: Any, folds: list[tuple[Part, Part]], scorer: Callable[..., float], n_jobs: int | None
) -> dict[str, Any]:
    """One row of the table. Whatever goes wrong with one model is its note, so that the others keep their rows."""
    try:
        fitted = clone(estimator).fit(*((y,) if X is None else (X, y)))
        row = _describe(fitted, X, parse_target(y).weights)
    except Exception as error:
        return {"note": _explained(error)}
    try:
        scores = np.array(Parallel(n_jobs)(delayed(_score_fold)(estimator, X, y, *fold, scorer) for fold in folds))
    except Exception as error:
        return row | {"note": f"In one fold: {_explained(error)}"}
    units = np.array([test.n_units for _, test in folds])
    # Whether a fold has a pair to compare depends on its target alone, so every model loses the same folds.
    kept = ~np.isnan(scores)
    if scorer is concordance_scorer and kept.any() and not kept.all():
        note = f"{(~kept).sum()} of the {len(folds)} folds had no pair to compare, and were left out."
        return row | _pooled(scores[kept], units[kept]) | {"note": note}
    return row | _pooled(scores, units)


def _explained(error: Exception) -> str:
    return str(error) if isinstance(error, NotEstimableError) else f"{type(error).__name__}: {error}"


def _describe(fitted: Any, X: Any, counts: Array) -> dict[str, Any]:
    if not has_life(fitted):
        return {}
    counted = np.flatnonzero(counts)
    model, inner = final_step(fitted, None if X is None else _safe_indexing(X, counted))
    quantiles = np.broadcast_to(model.predict_life(inner).quantile([0.1, 0.5]), (len(counted), 2))
    b10, median = (_weighted_median(column, counts[counted]) for column in quantiles.T)
    return {"aic": getattr(model, "aic_", np.nan), "b10": b10, "median": median}


def _weighted_median(values: Array, weights: Array) -> float:
    """Midway between the lower median and the upper, as for an even number of units."""
    order = np.argsort(values)
    so_far = np.cumsum(weights[order])
    middle = np.searchsorted(so_far, so_far[-1] / 2 * np.array([1 - 1e-12, 1 + 1e-12]))
    return float(values[order[middle]].mean())


def _score_fold(estimator: Any, X: Any, y: Any, train: Part, test: Part, scorer: Callable[..., float]) -> float:
    return scorer(clone(estimator).fit(*train.arguments(X, y)), *test.arguments(X, y))


def _pooled(scores: Array, units: Array) -> dict[str, Any]:
    """The mean over the held-out units, and its standard error from the scatter of the folds."""
    share = units / units.sum()
    mean = share @ scores
    if not np.isfinite(scores).all():
        return {"score": mean, "note": f"In one fold: the score is {scores[~np.isfinite(scores)][0]}."}
    size = len(scores)
    error = np.linalg.norm(share * (scores - mean)) * np.sqrt(size / (size - 1)) if size > 1 else np.nan
    return {"score": mean, "std_err": error, "note": ""}
