"""What the data did to a prior, and what the prior did to the answer."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._data.checks import as_option
from .._estimators.base import final_step
from .._estimators.log_logistic_bayes import LogLogisticBayes
from .._estimators.maxent import MaxEntWeibullBayes
from ..priors import prior_sensitivity
from ._display import Display, as_label


class PriorPosteriorDisplay(Display):
    """The prior density of a parameter beside its posterior. Make one with `from_estimator`."""

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, parameter: str | None = None, ax: Axes | None = None, **style: Any
    ) -> Self:
        """Plot the densities of a fitted Bayesian model. An improper prior is left out.

        Parameters
        ----------
        estimator : fitted LogLogisticBayes or MaxEntWeibullBayes
            Or a pipeline or search that ends in one.
        parameter : str, optional
            "reliability" (the default) or "odds" for the first; "shape" (the default) or "scale" for the second.
        ax, **style
            As in `ReliabilityDisplay.from_estimator`.

        Returns
        -------
        display
            With the plotted ``data``, and ``ax_`` and ``figure_``.
        """
        model = final_step(estimator)[0]
        if isinstance(model, LogLogisticBayes):
            data = _odds_densities(model, as_option(parameter or "reliability", "parameter", ("reliability", "odds")))
        elif isinstance(model, MaxEntWeibullBayes):
            data = _weibull_densities(model, as_option(parameter or "shape", "parameter", ("shape", "scale")))
        else:
            raise ValueError(f"{type(model).__name__} has no prior. Pass a LogLogisticBayes or MaxEntWeibullBayes.")
        return cls(data, "Posterior").plot(ax, **style)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        (line,) = ax.plot(self.data.index, self.data.posterior, **style)
        ax.fill_between(self.data.index, self.data.posterior, color=line.get_color(), alpha=0.18, linewidth=0)
        if "prior" in self.data:
            ax.plot(self.data.index, self.data.prior, "--", color=line.get_color(), label="Prior")
        ax.set(xlabel=self.data.index.name, ylabel="Probability density")
        ax.set_ylim(0, 1.05 * ax.dataLim.y1)


def _odds_densities(model: LogLogisticBayes, parameter: str) -> pd.DataFrame:
    model.predict_life()  # raises if it is not fitted
    beliefs = {
        name: odds for name, odds in (("prior", model.odds_prior_), ("posterior", model.odds_posterior_)) if odds
    }
    odds = np.unique([np.geomspace(belief.ppf(5e-4), belief.isf(5e-4), 150) for belief in beliefs.values()])
    label = f"{parameter.capitalize()} at age {model.mission_time:g}"
    if parameter == "odds":
        return pd.DataFrame({name: belief.pdf(odds) for name, belief in beliefs.items()}, pd.Index(odds, name=label))
    reliability = 1 / (1 + odds[::-1])
    densities = {name: model.reliability_density(reliability, prior=name == "prior") for name in beliefs}
    return pd.DataFrame(densities, pd.Index(reliability, name=label))


def _weibull_densities(model: MaxEntWeibullBayes, parameter: str) -> pd.DataFrame:
    ends = model.summary(level=0.99 if model.prior is None else 0.9999).loc[parameter]
    edges = np.geomspace(ends.lower, ends.upper, 91)
    below = [model.posterior_probability(**{parameter: (0, edge)}) for edge in edges]
    data = pd.DataFrame({"posterior": np.diff(below) / np.diff(edges)}, (edges[1:] + edges[:-1]) / 2)
    if model.prior_ is not None:
        mean, std = getattr(model.prior_, f"{parameter}_mean"), getattr(model.prior_, f"{parameter}_std")
        wider = np.linspace(max(mean - 3.5 * std, 0), mean + 3.5 * std, 120)
        data = data.reindex(data.index.union(wider)).interpolate("index", limit_area="inside").fillna(0)
        data["prior"] = np.exp(model.prior_._density(parameter).log_density(data.index.to_numpy()))
    return data.rename_axis(f"Weibull {parameter}")


class PriorSensitivityDisplay(Display):
    """The probability of a region as a hyperparameter moves. Make one with `from_estimator`."""

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        y: Any,
        parameter: str,
        values: ArrayLike,
        *,
        shape: tuple[float, float] | None = None,
        scale: tuple[float, float] | None = None,
        max_loss: float = 0.2,
        ax: Axes | None = None,
        **style: Any,
    ) -> Self:
        """Plot a sweep, and shade where the expected loss is acceptable.

        Parameters
        ----------
        estimator, y, parameter, values, shape, scale, max_loss
            As in `skrel.priors.prior_sensitivity`.
        ax, **style
            As in `ReliabilityDisplay.from_estimator`.

        Returns
        -------
        display
            With the plotted ``data``, and ``ax_`` and ``figure_``.
        """
        sweep = prior_sensitivity(estimator, y, parameter, values, shape=shape, scale=scale, max_loss=max_loss)
        region = ", ".join(
            f"{ends[0]:g} < {name} < {ends[1]:g}"
            for name, ends in (("shape", shape), ("scale", scale))
            if ends is not None
        )
        return cls(sweep.probability.to_frame(), f"P({region})", sweep=sweep).plot(ax, **style)

    def _draw(self, ax: Axes, style: dict[str, Any]) -> None:
        sweep = self._details["sweep"]
        (line,) = ax.plot(self.data.index, self.data.probability, **style)
        ax.axhline(
            sweep.threshold, color="0.3", linestyle=":", label="Required" + ("" if sweep.ranges else ": never reached")
        )
        for low, high in sweep.ranges:
            ax.axvspan(
                low, high, color=line.get_color(), alpha=0.15, linewidth=0, label=f"Acceptable: {low:.4g} to {high:.4g}"
            )
        ax.set(xlabel=as_label(f"Prior {self.data.index.name}"), ylabel="Posterior probability", ylim=(0, 1.02))
