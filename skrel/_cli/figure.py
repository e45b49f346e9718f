"""The plots of the report, as images."""

import base64
import html
import io
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import KaplanMeierFit
from .._data.target import parse_target
from .._data.types import Array
from ..exceptions import NotEstimableError
from ..plotting import (
    CumulativeIncidenceDisplay,
    ForecastDisplay,
    PooledLifeDisplay,
    ProbabilityPlotDisplay,
    ReliabilityDisplay,
)
from . import text
from .analysis import Analysis, Group
from .markup import Html
from .pooling import Pool

#: An axis reaches this multiple of the greatest estimate, or of a typical upper bound, at most.
#: One wide bound would else squeeze the rest.
_REACH = 2


def group_figure(analysis: Analysis, group: Group) -> Html:
    unit = analysis.register.time_unit or "time units"
    level = analysis.level
    ahead = len(group.forecast) and len(group.ages)
    has_causes = len(group.causes) > 1
    figure = Figure(figsize=(12 + 3 * has_causes, 3.6), layout="constrained")
    axes = figure.subplots(1, 2 + bool(ahead) + has_causes)
    ReliabilityDisplay.from_estimator(group.model, level=level, name=analysis.model, ax=axes[0])
    if len(group.parameters):
        with suppress(NotEstimableError):
            _draw_observed(group, axes[0])
    ProbabilityPlotDisplay.from_estimator(group.model, group.target, level=level, name=analysis.model, ax=axes[1])
    for ax in axes[:2]:
        ax.set_xlabel(f"Age ({unit})")
    if ahead:
        horizons = np.linspace(0, analysis.horizons[-1], 6)
        ForecastDisplay.from_estimator(
            group.model, group.ages, horizons, count=group.counts, level=level, random_state=0, ax=axes[2]
        )
        axes[2].set_xlabel(f"Time from now ({unit})")
    if has_causes:
        CumulativeIncidenceDisplay.from_estimator(group.model, ax=axes[-1])
        axes[-1].set_xlabel(f"Age ({unit})")
    return _as_image(figure, f"Reliability, probability paper and forecast for {group.title}")


def groups_figure(analysis: Analysis) -> Html:
    """The shortest life comes first, and a group that failed a check is marked."""
    unit = analysis.register.time_unit
    groups = sorted(analysis.fitted, key=lambda group: np.nan_to_num(group.b_lives.estimate["B10"], nan=np.inf))
    has_forecast = len(analysis.total.forecast) > 0
    figure = Figure(figsize=(12, 1.1 + 0.3 * len(groups)), layout="constrained")
    axes = figure.subplots(1, 1 + has_forecast, sharey=True, squeeze=False, gridspec_kw={"wspace": 0.05})[0]
    is_doubted = [any(check.failed for check in group.checks) for group in groups]
    colours = np.where(is_doubted, "#b3261e", "C0")
    _draw_bounds(axes[0], np.array([group.b_lives.loc["B10"] for group in groups]), colours)
    bounds = f"with {100 * analysis.level:g}% bounds"
    axes[0].set_xlabel(f"Age by which a tenth fail ({unit or 'time units'}), {bounds}")
    if has_forecast:
        _draw_bounds(axes[1], np.array([group.forecast.iloc[-1] for group in groups]), colours)
        axes[1].set_xlabel(f"Failures within {text.duration(analysis.horizons[-1], unit)}, {bounds}")
    titles = [
        text.printable(group.title)[:40] + " (failed a check)" * doubt for group, doubt in zip(groups, is_doubted)
    ]
    axes[0].set_yticks(range(len(groups)), titles, parse_math=False)
    axes[0].set_ylim(len(groups) - 0.5, -0.5)
    return _as_image(figure, "The B10 life and the forecast of each group")


def _draw_bounds(ax: Axes, rows: Array, colours: Array) -> None:
    """A row holds an estimate and its bounds. What lies too far out to draw to scale ends in an arrow."""
    places = np.arange(len(rows))
    finite = np.where(np.isfinite(rows), rows, 0)
    typical_upper = np.median(finite[:, 2])
    edge = min(1.05 * finite.max(), _REACH * max(finite[:, :2].max(), typical_upper)) or 1.0
    estimate, lower, upper = np.minimum(rows, edge).T
    ax.hlines(places, lower, upper, color=colours)
    ax.scatter(np.where(estimate < edge, estimate, np.nan), places, color=colours, clip_on=False, zorder=3)
    ax.scatter(np.where(upper == edge, edge, np.nan), places, color=colours, clip_on=False, marker=">")
    ax.set_xlim(0, edge)
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)


def pooled_figure(analysis: Analysis, pool: Pool) -> Html:
    figure = Figure(figsize=(12, 1.4 + 0.32 * len(analysis.groups)), layout="constrained")
    ax = figure.subplots()
    PooledLifeDisplay.from_estimator(pool.model, pool.labels, analysis.register.target, level=analysis.level, ax=ax)
    ax.set_xlabel(ax.get_xlabel().replace("life,", f"life ({analysis.register.time_unit or 'time units'}),"))
    return _as_image(figure, "The B10 life of each group, alone and pooled")


def _as_image(figure: Figure, description: str) -> Html:
    figure.savefig(image := io.BytesIO(), format="png", dpi=110, metadata={"Software": None})
    encoded = base64.b64encode(image.getvalue()).decode()
    return Html(f'<img alt="{html.escape(text.printable(description))}" src="data:image/png;base64,{encoded}">\n')


def _draw_observed(group: Group, ax: Axes) -> None:
    """Kaplan-Meier, starting from the model's value at the earliest entry, before which the data say nothing."""
    steps = KaplanMeierFit().fit(group.target)
    data = parse_target(group.target)
    ages = np.r_[data.entries.min(), steps.times_, data.oldest]
    start = data.entries.min()
    reliability = steps.predict_life().reliability(ages) * (
        group.model.predict_life().reliability(start) if start else 1
    )
    ax.step(ages, reliability, where="post", color="0.15", label="Kaplan-Meier")
    ax.legend(fontsize="small")
