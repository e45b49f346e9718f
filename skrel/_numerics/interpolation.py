"""A costly smooth function at many values, from a spline that checks itself."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline

from .._data.types import Array


def by_spline(function: Callable[[Array], Array], x: Array, n_knots: int, degree: int, error: float) -> Array | None:
    """Through an odd number of even knots; or None, unless every other knot predicts the rest to within `error`.

    The function's values have `x` along their first axis. They may be infinite, if they are so at every knot.
    """
    knots = np.linspace(x.min(), x.max(), n_knots)
    values = function(knots)
    is_level = (values == values[0]).all(0)
    varying = np.where(is_level, 0, values)
    if not np.isfinite(varying).all():
        return None
    if np.abs(make_interp_spline(knots[::2], varying[::2], degree)(knots) - varying).max() > error:
        return None
    return np.where(is_level, values[0], make_interp_spline(knots, varying, degree)(x))
