"""The accuracy study of Tsuru and Hirose."""

from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.checks import as_count, as_nonnegative, as_number, as_option
from .._data.types import Array, Seed
from .._methods.least_squares import LeastSquaresFit
from .._methods.location_scale import CensoredWeibullMLE
from .._methods.step_up import (
    KnownStepUp,
    Staircase,
    StepUpCumulativeExposure,
    StepUpEstimator,
    StepUpIndependence,
    make_step_up_data,
)
from .._numerics.arrays import quiet
from ..exceptions import NotEstimableError
from ._runner import run_singly

_ESTIMATORS = {"cumulative": StepUpCumulativeExposure, "independence": StepUpIndependence}
_FITTED = ["shape", "exponent", "voltage_shape", "slope"]
_ROWS = [("likelihood", name) for name in _FITTED] + [("least_squares", "voltage_shape"), ("weibull", "voltage_shape")]


def step_up_accuracy(
    shape: float,
    exponent: float,
    *,
    model: str = "cumulative",
    holds: ArrayLike = (1,),
    fix_shape: bool = False,
    n_specimens: int = 200,
    start: float = 0.1,
    step: float = 0.1,
    scale: float = 1 / 0.053,
    n_replications: int = 1000,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """How well a simulated step-up test recovers its parameters, by likelihood and by two shortcuts.

    The shortcuts treat the final voltages at the first hold time as a plain Weibull sample, and take its shape
    for ``voltage_shape``. The defaults are the design of Tsuru and Hirose.

    Parameters
    ----------
    shape, exponent : float
        The true parameters.
    model : {"cumulative", "independence"}
        The model that is simulated and fitted.
    holds : array-like, default=(1,)
        The hold times, among which the specimens are shared equally.
    fix_shape : bool, default=False
        Give the likelihood fit the true shape.
    n_specimens : int, default=200
        In each test.
    start, step : float, default=0.1
        Of the staircases.
    scale : float
        The true stress at which 63.2% break in one unit of time.
    n_replications, n_jobs, random_state
        As in `bayes_efficiency`.

    Returns
    -------
    DataFrame
        By method ("likelihood", "least_squares", "weibull") and parameter: ``truth``, ``bias``, ``std``, ``rmse``
        and ``n_no_estimate``, which includes the tests that did not identify the parameter.
    """
    a = as_number(shape, "shape")
    n = as_number(exponent, "exponent")
    independent = as_option(model, "model", _ESTIMATORS) == "independence"
    staircases = [Staircase(start, step, hold) for hold in as_nonnegative(np.atleast_1d(holds), "holds")]
    which = np.arange(as_count(n_specimens, "n_specimens", 2)) % len(staircases)
    known = KnownStepUp(independent, a, n, as_number(scale, "scale"))
    trial = partial(_trial, _ESTIMATORS[model](shape=a if fix_shape else None), known, staircases, which)
    index = pd.MultiIndex.from_tuples(_ROWS, names=["method", "parameter"])
    truth = pd.Series([a, n, a * n, known.slope, a * n, a * n], index)
    errors = pd.DataFrame(run_singly(trial, n_replications, n_jobs, random_state), columns=index) - truth
    columns = {"truth": truth, "bias": errors.mean(), "std": errors.std(), "rmse": (errors**2).mean() ** 0.5}
    return pd.DataFrame({**columns, "n_no_estimate": errors.isna().sum()})


@quiet
def _trial(
    estimator: StepUpEstimator, known: KnownStepUp, staircases: list[Staircase], which: Array, rng: np.random.Generator
) -> Array:
    time = known.breakdown_times(staircases, which, rng)
    start = staircases[0].start
    step = staircases[0].step
    hold = np.array([stairs.hold for stairs in staircases])[which]
    final = start + step * np.floor(time / hold)
    estimates = np.full(len(_ROWS), np.nan)
    with suppress(NotEstimableError):
        model = type(estimator)(**estimator.get_params()).fit(
            *make_step_up_data(final, start=start, step=step, hold=hold)
        )
        estimates[: len(_FITTED)] = [getattr(model, f"{name}_") for name in _FITTED]
    for place, shortcut in enumerate([LeastSquaresFit(positions="mean"), CensoredWeibullMLE()], len(_FITTED)):
        with suppress(NotEstimableError):
            estimates[place] = shortcut.fit(final[which == 0]).shape_
    return estimates
