"""A step-up test, and what it identifies."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import special

from .._data.profiles import Staircase
from .._data.target import parse_target
from .._estimators.base import final_step
from .._estimators.step_up import StepUpEstimator
from .._numerics.least_squares import plotting_positions
from .._numerics.tools import quiet
from ._display import Display, as_label


def _step_up_model(estimator: Any, X: Any = None) -> tuple[StepUpEstimator, Any]:
    model, X = final_step(estimator, X)
    if not (isinstance(model, StepUpEstimator) and hasattr(model, "identified_")):
        raise ValueError("This plot needs a fitted StepUpCumulativeExposure or StepUpIndependence.")
    return model, X


class StepUpDisplay(Display):
    """The fraction broken on each profile, observed and fitted. Make one with `from_estimator`."""

    @classmethod
    @quiet
    def from_estimator(cls, estimator: Any, X: Any, y: Any, *, ax: Axes | None = None, **style: Any) -> Self:
        """Plot a test against stress if every profile is a staircase, and against time otherwise.

        Parameters
        ----------
        estimator : fitted step-up estimator
            The model.
        X, y
            The specimens, on at most ten profiles.
        ax, **style
            As in `ReliabilityDisplay.from_estimator`.

        Returns
        -------
        display
            With the plotted ``data``, and ``ax_`` and ``figure_``.
        """
        model, X = _step_up_model(estimator, X)
        specimens, data, parts = model._validate(X, reset=False), parse_target(y), []
        if len(specimens.profiles) > 10:
            raise ValueError(f"There are {len(specimens.profiles)} profiles. Pass the specimens of at most ten.")
        stairs = [profile for profile in specimens.profiles if isinstance(profile, Staircase)]
        by_stress = len(stairs) == len(specimens.profiles)
        for place, profile in enumerate(specimens.profiles):
            own, life = (data.take((specimens.index == place) & (data.weights > 0)), model.predict_life(profile))
            points = plotting_positions(own, "kaplan-meier")
            observed = pd.Series(points.fraction, points.time)
            if own.failed[own.last_seen == own.oldest].all():
                observed[own.oldest] = 1.0
            times, label = np.geomspace(life.quantile(0.002), life.quantile(0.998), 150), f"{profile}"
            if by_stress:
                start, step, hold = stairs[place].start, stairs[place].step, stairs[place].hold
                times, label = (np.unique(np.ceil(times / hold)) * hold, f"From {start:g} by {step:g}, hold {hold:g}")
            part = pd.DataFrame(
                {"fitted": life.cdf(times := np.union1d(times, observed.index)), "observed": observed}, times
            )
            parts.append(part.assign(profile=label, at=start + step * (times / hold - 1) if by_stress else times))
        return cls(pd.concat(parts).rename_axis("time"), by_stress=by_stress).plot(ax, **style)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        for profile, part in self.data.groupby("profile", sort=False):
            style["label"] = as_label(profile)
            (line,) = ax.plot(part["at"], part.fitted, **style)
            ax.plot(part["at"], part.observed, "o", color=line.get_color(), markersize=4)
        axis = (
            {"xlabel": "Stress of the step"}
            if self._details["by_stress"]
            else {"xlabel": "Time on test", "xscale": "log"}
        )
        ax.set(ylabel="Fraction broken", ylim=(0, 1.02), **axis)


class ProfileLikelihoodDisplay(Display):
    """How well each exponent fits a step-up test. A flat curve identifies none. Make one with `from_estimator`."""

    @classmethod
    @quiet
    def from_estimator(
        cls, estimator: Any, *, level: float = 0.95, name: str | None = None, ax: Axes | None = None, **style: Any
    ) -> Self:
        """Plot the profile log-likelihood of the exponent, relative to its maximum.

        Parameters
        ----------
        estimator : fitted step-up estimator
            The model.
        level : float, default=0.95
            Exponents above the dotted line are not rejected at this level.
        name, ax, **style
            As in `ReliabilityDisplay.from_estimator`.

        Returns
        -------
        display
            With the plotted ``data``, and ``ax_`` and ``figure_``.
        """
        model = _step_up_model(estimator)[0]
        exponents = np.geomspace(1, 100, 41)
        if model.identified_:
            exponents = np.union1d(exponents, model.exponent_ * np.exp(np.sinh(np.linspace(-3, 3, 41)) / 10))
        profile = model._fits[0].likelihood.profile(exponents, model.shape)
        columns = {
            "log_likelihood": profile.value - max(profile.value.max(), model.log_likelihood_),
            "shape": np.exp(profile.point[:, 1]),
        }
        data = pd.DataFrame(columns, pd.Index(exponents, name="exponent"))[profile.converged]
        return cls(data, name or type(model).__name__, level=level).plot(ax, **style)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        level = self._details["level"]
        if not ax.lines:
            ax.axhline(-special.chdtri(1, 1 - level) / 2, color="0.3", linestyle=":", label=f"{100 * level:g}% limit")
        ax.plot(self.data.index, self.data.log_likelihood, **style)
        ax.set(xscale="log", xlabel="Exponent", ylabel="Profile log-likelihood, less its maximum", ylim=(-8, 0.5))
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
