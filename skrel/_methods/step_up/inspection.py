"""What the displays show of a fitted step-up estimator."""

import numpy as np
import pandas as pd

from ..._data.types import Array, Covariates
from .estimators import StepUpEstimator
from .profiles import Profile


def specimens_of(model: StepUpEstimator, X: Covariates) -> tuple[list[Profile], Array]:
    """The distinct profiles in X, and which of them each specimen has."""
    specimens = model._validate(X, reset=False)
    return specimens.profiles, specimens.index


def exponent_profile(model: StepUpEstimator, exponents: Array) -> pd.DataFrame:
    """The best log-likelihood at each exponent, less its maximum, and the shape that gives it."""
    profile = model._fits[0].likelihood.profile(exponents, model.shape)
    peak = max(profile.value.max(), model.log_likelihood_)
    columns = {"log_likelihood": profile.value - peak, "shape": np.exp(profile.point[:, 1])}
    return pd.DataFrame(columns, pd.Index(exponents, name="exponent"))[profile.converged]
