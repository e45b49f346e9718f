"""Reach the estimator inside pipelines and searches."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from .._data.types import Covariates
from .distribution import LifeDistribution


def gives_step_function(model: BaseEstimator) -> bool:
    """Whether an estimator, or a pipeline or search around one, will have no density once it is fitted."""
    inner = model[-1] if isinstance(model, Pipeline) else getattr(model, "estimator", None)
    return getattr(model, "_is_step_function", False) if inner is None else gives_step_function(inner)


def final_step(model: Any, X: Any = None) -> tuple[Any, Any]:
    """The estimator inside any pipelines and searches, and X as it reaches that estimator."""
    while not hasattr(model, "predict_life"):
        if isinstance(model, Pipeline):
            steps = [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
            for step in steps if X is not None else []:
                X = step.transform(X)
            model = model[-1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            raise ValueError(
                f"{type(model).__name__} has no life distribution. Pass a fitted skrel estimator, a pipeline that "
                "ends in one, or a search over either that was fitted with refit=True."
            )
    return model, X


def predict_life(model: BaseEstimator, X: Covariates | None = None) -> LifeDistribution:
    """The life distribution from an estimator, through any pipelines and fitted searches around it.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        It must end in a skrel estimator.
    X : array-like of shape (n_rows, n_features), optional
        Covariates, as the outermost step takes them.

    Returns
    -------
    LifeDistribution
        With one row for each row of `X`.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skrel import CensoredWeibullMLE, predict_life
    >>> from skrel.datasets import load_insulating_fluid
    >>> from skrel.stress import InversePower
    >>> X, y = load_insulating_fluid(return_X_y=True)
    >>> model = make_pipeline(InversePower(), CensoredWeibullMLE()).fit(X.to_numpy(), y)
    >>> predict_life(model, [[25.0]]).quantile(0.1).round()
    array([162.])
    """
    estimator, X = final_step(model, X)
    return estimator.predict_life(X)
