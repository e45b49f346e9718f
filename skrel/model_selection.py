"""Cross-validation when failures are few."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import BaseCrossValidator, check_cv, cross_val_score
from sklearn.utils import check_random_state

from ._data.checks import as_count
from ._data.target import parse_target
from ._data.types import Array, Covariates, Target
from ._life.estimator import split_arguments
from ._life.wrappers import final_step, gives_step_function
from .exceptions import NotEstimableError
from .metrics import brier_scorer, log_likelihood_scorer

__all__ = ["FailureStratifiedKFold", "compare_models"]


class FailureStratifiedKFold(BaseCrossValidator):
    """K folds that share out the failures, and then the survivors, as evenly as rows allow.

    Rows are dealt out in turn, those with the largest counts first. A row is never split.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    shuffle : bool, default=False
        Deal the rows in random order.
    random_state : int or RandomState, optional
        The seed of the shuffle.

    Examples
    --------
    >>> from skrel.datasets import load_generator_fans
    >>> from skrel.model_selection import FailureStratifiedKFold
    >>> y = load_generator_fans().target
    >>> [int(y["event"][test].sum()) for _, test in FailureStratifiedKFold(4).split(y)]
    [3, 3, 3, 3]
    """

    def __init__(
        self, n_splits: int = 5, *, shuffle: bool = False, random_state: int | np.random.RandomState | None = None
    ) -> None:
        if random_state is not None and not shuffle:
            raise ValueError("random_state has no effect unless shuffle=True. Set that, or leave it out.")
        self.n_splits = as_count(n_splits, "n_splits", 2)
        self.shuffle = shuffle
        self.random_state = random_state

    def get_n_splits(
        self, X: Covariates | None = None, y: Target | None = None, groups: ArrayLike | None = None
    ) -> int:
        """The number of folds."""
        return self.n_splits

    def split(
        self, X: Covariates, y: Target | None = None, groups: ArrayLike | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the training and test rows of each fold, from ``(X, y)`` or from a target alone."""
        data = parse_target(split_arguments(X, y, type(self).__name__)[1])
        if len(data) < self.n_splits:
            raise ValueError(f"There are {len(data)} rows, too few for {self.n_splits} folds. Lower n_splits.")
        ties = check_random_state(self.random_state).permutation(len(data)) if self.shuffle else np.arange(len(data))
        lap, seat = np.divmod(np.arange(len(data)), self.n_splits)
        fold = np.empty(len(data), int)
        # Back and forth, so that no fold always gets the largest count of a lap.
        fold[np.lexsort((ties, -data.weights, ~data.failed))] = np.where(lap % 2, self.n_splits - 1 - seat, seat)
        for number in range(self.n_splits):
            yield np.flatnonzero(fold != number), np.flatnonzero(fold == number)


def compare_models(
    estimators: Mapping[str, BaseEstimator] | Sequence[BaseEstimator],
    X: Covariates,
    y: Target | None = None,
    *,
    cv: int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]] = 5,
    scoring: Callable[..., float] | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Cross-validate several estimators on the same folds, and set their answers side by side.

    Parameters
    ----------
    estimators : dict or list of estimators
        Unfitted estimators, pipelines or searches. They are cloned.
    X, y
        Covariates and target, or a target alone.
    cv : int or splitter, default=5
        A number means that many folds of `FailureStratifiedKFold`.
    scoring : scorer, optional
        By default the log-likelihood; or the Brier scorer for all, if any estimator is a step function.
    n_jobs : int, optional
        The number of folds to fit at once.

    Returns
    -------
    DataFrame
        By model, best first: the mean ``score`` over folds and its ``std_err``; from a fit to all the data,
        ``aic``, ``b10`` and ``median`` (with covariates, their medians over the rows); and a ``note`` that says
        why a model has no estimate.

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
        estimators.items()
        if isinstance(estimators, Mapping)
        else [(" ".join(repr(model).split()), model) for model in estimators]
    )
    X, y = split_arguments(X, y, "compare_models")
    arguments = (y,) if X is None else (X, y)
    folds = list(
        (FailureStratifiedKFold(int(cv)) if isinstance(cv, int | np.integer) else check_cv(cv)).split(*arguments)
    )
    scoring = scoring or (
        brier_scorer if any(gives_step_function(model) for _, model in named) else log_likelihood_scorer
    )
    rows = []
    for _, estimator in named:
        row: dict[str, Any] = {"note": ""}
        try:
            model, inner = final_step(clone(estimator).fit(*arguments), X)
            b10, median = np.median(model.predict_life(inner).quantile([0.1, 0.5]).reshape(-1, 2), axis=0)
            row.update(aic=getattr(model, "aic_", np.nan), b10=b10, median=median, note="In one fold: ")
            scores = cross_val_score(
                estimator, *arguments, cv=folds, scoring=scoring, n_jobs=n_jobs, error_score="raise"
            )
            error = (
                scores.std(ddof=1) / np.sqrt(len(scores)) if len(scores) > 1 and np.isfinite(scores).all() else np.nan
            )
            row.update(score=scores.mean(), std_err=error, note="")
        except NotEstimableError as refusal:
            row["note"] += str(refusal)
        rows.append(row)
    index = pd.Index([name for name, _ in named], name="model")
    table = pd.DataFrame(rows, index, ["score", "std_err", "aic", "b10", "median", "note"])
    return table.sort_values("score", ascending=False, kind="stable")
