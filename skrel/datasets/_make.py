"""Simulated data."""

from typing import Literal, overload

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._data.checks import as_count, as_generator, as_number
from .._data.target import make_target
from .._data.types import Array, Seed
from ._load import _bundle


@overload
def make_fleet(
    n_units: int = ...,
    *,
    shape: float = ...,
    scale: float = ...,
    max_age: float = ...,
    record_length: float | None = ...,
    return_X_y: Literal[False] = ...,
    random_state: Seed = ...,
) -> Bunch: ...
@overload
def make_fleet(
    n_units: int = ...,
    *,
    shape: float = ...,
    scale: float = ...,
    max_age: float = ...,
    record_length: float | None = ...,
    return_X_y: Literal[True],
    random_state: Seed = ...,
) -> tuple[None, Array]: ...
def make_fleet(
    n_units: int = 200,
    *,
    shape: float = 3.5,
    scale: float = 70.0,
    max_age: float = 50.0,
    record_length: float | None = 30.0,
    return_X_y: bool = False,
    random_state: Seed = None,
) -> Bunch | tuple[None, Array]:
    """Simulated data: a fleet with Weibull lives, installed evenly over the years, whose records began late.

    Parameters
    ----------
    n_units : int, default=200
        The number of units on record.
    shape, scale : float
        Of the true life.
    max_age : float, default=50
        How long ago installation began.
    record_length : float or None, default=30
        How long ago records began. Older units enter late, and those that had already failed are unknown.
        None means that records are complete.
    return_X_y : bool, default=False
        Return ``(None, target)`` instead of a bunch.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    Bunch
        As in `load_generator_fans`. The frame has ``time``, ``event``, ``entry`` and ``installed`` (time ago).

    Examples
    --------
    >>> from skrel.datasets import make_fleet
    >>> make_fleet(100, random_state=0).target.dtype.names
    ('event', 'time', 'entry')
    """
    n_units = as_count(n_units, "n_units")
    rng = as_generator(random_state)
    shape = as_number(shape, "shape")
    scale = as_number(scale, "scale")
    max_age = as_number(max_age, "max_age")
    window = max_age if record_length is None else as_number(record_length, "record_length")
    # A unit is on record with the probability that it reached its entry age.
    ages = np.linspace(0, max_age, 2001)
    reached = np.exp(-((np.maximum(ages - window, 0) / scale) ** shape))
    share = np.r_[0, np.cumsum(reached[1:] + reached[:-1])]
    installed = np.interp(rng.uniform(0, share[-1], n_units), share, ages)
    entry = np.maximum(installed - window, 0)
    life = scale * ((entry / scale) ** shape + rng.standard_exponential(n_units)) ** (1 / shape)
    frame = pd.DataFrame(
        {"time": np.minimum(life, installed), "event": life <= installed, "entry": entry, "installed": installed}
    )
    target = make_target(frame.time, frame.event, entry=None if record_length is None else entry)
    return _bundle(
        frame, None, target, f"Simulated data: Weibull lives of shape {shape:g} and scale {scale:g}.", return_X_y
    )
