"""The size of a test that shows a reliability, and the life that a test has shown, when the Weibull shape is known."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._data.checks import as_count, as_number
from ..._data.target import parse_target
from ..._data.types import Target
from ..._numerics.arrays import quiet
from ...exceptions import InputError

#: Past this a float no longer tells one whole number from the next.
_MOST_UNITS = 2**53
#: So that the duration planned for some units leads back to that many, however it was rounded.
_ROUNDING = 1e-10


class DemonstrationPlan(NamedTuple):
    """Test this many units, each for this long."""

    n_units: int
    duration: float


@quiet
def demonstration_plan(
    reliability: float,
    life: float,
    *,
    shape: float,
    confidence: float = 0.9,
    n_units: int | None = None,
    duration: float | None = None,
    max_failures: int = 0,
) -> DemonstrationPlan:
    """How many units to test, or for how long, to show a reliability with at most so many failures.

    Units that only just have that reliability pass the test with probability ``1 - confidence``, by the binomial
    law. Failed units are not replaced.

    Parameters
    ----------
    reliability : float
        The share that must last, such as 0.9.
    life : float
        The age at which they must.
    shape : float
        The Weibull shape, which carries `duration` over to `life`. If the test is longer than the life, a shape that
        is too high makes it too easy; if it is shorter, one that is too low does.
    confidence : float, default=0.9
        With which a pass shows the reliability.
    n_units : int, optional
        The units to hand. Give this or `duration`.
    duration : float, optional
        The time for which each can be tested, in the unit of `life` and under the same stress.
    max_failures : int, default=0
        The most failures with which the test is passed.

    Returns
    -------
    n_units, duration
        A named tuple: the one that was given, and the least of the other that will do.

    References
    ----------
    Meeker, W. Q. and Escobar, L. A. (1998). *Statistical Methods for Reliability Data*. Wiley.

    Examples
    --------
    >>> from skrel.stress import demonstration_plan
    >>> demonstration_plan(0.9, 1000, shape=2, duration=1500)
    DemonstrationPlan(n_units=10, duration=1500.0)
    """
    cumhaz_in_life = -math.log(as_number(reliability, "reliability", 0, 1))
    life = as_number(life, "life")
    shape = as_number(shape, "shape")
    confidence = as_number(confidence, "confidence", 0, 1)
    allowed = _as_units(max_failures, "max_failures", 0)
    if (n_units is None) == (duration is None):
        raise InputError("Give one of n_units and duration, and the plan finds the other.")

    def duration_for(units: int) -> float:
        must_fail = special.betaincinv(allowed + 1, float(units - allowed), confidence)
        return float(life * (-np.log1p(-must_fail) / cumhaz_in_life) ** (1 / shape))

    if n_units is not None:
        if _as_units(n_units, "n_units", 1) <= allowed:
            raise InputError(f"n_units={n_units} could all fail and still pass.", "It must be above max_failures.")
        if not 0 < (needed := duration_for(n_units)) < np.inf:
            raise InputError(f"With shape={shape:g} the duration is too extreme to compute.", "Check the shape.")
        return DemonstrationPlan(int(n_units), needed)

    duration = as_number(duration, "duration")
    if duration_for(_MOST_UNITS) > duration:
        raise InputError(
            f"duration={duration:g} is too short for any number of units.", "Check its unit, and the shape."
        )
    longest = duration * (1 + _ROUNDING / max(shape, 1))
    sizes = range(allowed + 1, _MOST_UNITS + 1)
    return DemonstrationPlan(sizes[bisect_left(sizes, True, key=lambda size: duration_for(size) <= longest)], duration)


@quiet
def demonstrated_life(y: Target, reliability: float, *, shape: float, confidence: float = 0.9) -> float:
    """The age up to which a test that was stopped at a set time has shown a reliability.

    It is the usual chi-squared lower bound, with ``2 r + 2`` degrees of freedom for ``r`` failures. It errs on the safe
    side, where the default bound of ``CensoredWeibullMLE(shape=...)`` is right only on average over such tests.

    Parameters
    ----------
    y : target
        The ages of the failures, of which there may be none, and of the survivors. It takes late entry and counts.
    reliability : float
        The share that must last. With 0.9, the result is a bound on B10.
    shape : float
        The Weibull shape, which is taken as known.
    confidence : float, default=0.9
        With which the life is at least the result.

    Returns
    -------
    float
        In the time unit of `y`.

    References
    ----------
    Nelson, W. (1985). Weibull analysis of reliability data with few or no failures. *Journal of Quality Technology*,
    17, 140-146.

    Examples
    --------
    >>> from skrel import make_target
    >>> from skrel.stress import demonstrated_life
    >>> round(demonstrated_life(make_target([1500], [0], count=[10]), 0.9, shape=2))
    1015
    """
    cumhaz_in_life = -math.log(as_number(reliability, "reliability", 0, 1))
    shape = as_number(shape, "shape")
    confidence = as_number(confidence, "confidence", 0, 1)
    data = parse_target(y)
    data = data.reweighted(data.weights)
    if data.upper is not None:
        raise InputError(
            "The chi-squared bound needs the age at each failure.",
            "To stay on the safe side, count each failure at the start of its interval.",
        )
    if not data.oldest:
        return 0.0
    # In units of the oldest age, so that a large shape cannot overflow.
    exposure = data.weights @ ((data.lower / data.oldest) ** shape - (data.entries / data.oldest) ** shape)
    most_expected = special.gammaincinv(data.n_failures + 1, confidence)  # half the chi-squared quantile
    return float(data.oldest * (cumhaz_in_life * exposure / most_expected) ** (1 / shape))


def _as_units(value: int, name: str, least: int) -> int:
    if (units := as_count(value, name, least)) >= _MOST_UNITS:
        raise InputError(f"{name} is too large to compute with.", f"It must be below {_MOST_UNITS:.0e}.")
    return units
