"""The plots of one group, as an image for the report."""

import base64
import html
import io
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import KaplanMeierFit
from .._data.target import parse_target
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
        horizons = np.linspace(0, analysis.horizons[-1], 11)
        ForecastDisplay.from_estimator(
            group.model, group.ages, horizons, count=group.counts, level=level, random_state=0, ax=axes[2]
        )
        axes[2].set_xlabel(f"Time from now ({unit})")
    if has_causes:
        CumulativeIncidenceDisplay.from_estimator(group.model, ax=axes[-1])
        axes[-1].set_xlabel(f"Age ({unit})")
    return _as_image(figure, f"Reliability, probability paper and forecast for {group.title}")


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
