"""The checks of a model."""

from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import BaseEstimator

from .._data.types import Covariates, Seed, Target
from ..diagnostics import backtest, check_fit
from ._display import Display, start_at_zero

_OBSERVED: dict[str, Any] = {"linestyle": "", "marker": "D", "color": "0.1", "label": "Observed", "zorder": 3}


class FitCheckDisplay(Display):
    """Observed and expected failures by band of age. Make one with `from_estimator`."""

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Covariates | Target | None,
        y: Target | None = None,
        *,
        random_state: Seed = None,
        name: str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Self:
        """Plot the table of `skrel.diagnostics.check_fit`, with the range that chance allows in each band.

        Parameters
        ----------
        estimator, X, y, random_state
            As in that function.
        name, ax, **style
            As in `ReliabilityDisplay.from_estimator`, for the expected failures.

        Returns
        -------
        display
            With the plotted ``data``, and ``ax_`` and ``figure_``.
        """
        check = check_fit(estimator, X, y, random_state=random_state)
        return cls(check.table, name or "Expected, with a 95% range", p_value=check.p_value).plot(ax, **style)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        data = self.data
        places = np.arange(len(data))
        lower, upper = stats.poisson.interval(0.95, data.expected)
        _draw_ranges(ax, places, data.expected, lower, upper, style)
        ax.plot(places, data.observed, **_OBSERVED)
        ax.set_xticks(places, [f"{band.left:.3g} to\n{band.right:.3g}" for band in data.index], fontsize="small")
        p_value = self._details["p_value"]
        verdict = "too few to tell" if np.isnan(p_value) else "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
        ax.set(xlabel=f"Age ({verdict})", ylabel="Failures", xlim=(-0.5, len(data) - 0.5))
        start_at_zero(ax)


class BacktestDisplay(Display):
    """Past forecasts with their bounds, beside what happened. Make one with `from_estimator`."""

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        y: Target,
        age_now: ArrayLike,
        cutoffs: ArrayLike,
        horizon: float,
        *,
        X: Covariates | None = None,
        level: float = 0.95,
        random_state: Seed = None,
        name: str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Self:
        """Plot the table of `skrel.diagnostics.backtest`. A cutoff that cannot be fitted is left empty.

        Parameters
        ----------
        estimator, y, age_now, cutoffs, horizon, X, level, random_state
            As in that function.
        name, ax, **style
            As in `ReliabilityDisplay.from_estimator`, for the forecasts.

        Returns
        -------
        display
            With the plotted ``data``, and ``ax_`` and ``figure_``.
        """
        data = backtest(estimator, y, age_now, cutoffs, horizon, X=X, level=level, random_state=random_state)
        return cls(data, name or f"Forecast, with {100 * level:g}% bounds", horizon=horizon).plot(ax, **style)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        data = self.data
        _draw_ranges(ax, data.index, data.expected, data.lower, data.upper, style)
        ax.plot(data.index, data.observed.where(data.expected.notna()), **_OBSERVED)
        ax.set(xlabel="Time before now at which the forecast is made", xticks=data.index)
        ax.set_ylabel(f"Failures in the next {self._details['horizon']:g}, or until now")
        ax.xaxis.set_inverted(True)  # so that time runs to the right
        ax.margins(y=0.25)  # room for the legend, whose placing ignores the bars
        start_at_zero(ax)


def _draw_ranges(ax: Axes, places: Any, expected: Any, lower: Any, upper: Any, style: dict[str, Any]) -> None:
    dots: dict[str, Any] = {"linestyle": "", "marker": "o"}
    (points,) = ax.plot(places, expected, **dots | style)
    ax.vlines(places, lower, upper, color=points.get_color(), alpha=0.3, linewidth=9)
