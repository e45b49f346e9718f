"""The report: one HTML file that needs no network and runs no script."""

import base64
import html
import io
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import resources

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import KaplanMeierFit, __version__
from .._data.target import parse_target
from ..exceptions import NotEstimableError
from ..fleet import rank_units
from ..plotting import ForecastDisplay, ProbabilityPlotDisplay, ReliabilityDisplay
from . import text
from .analysis import FAMILIES, Analysis, Group
from .text import duration, number, span

_MOST_PLOTTED, _MOST_AT_RISK = 20, 15
_ASSUMPTIONS = [
    "Units in a group share one distribution of life, and fail independently of each other.",
    "A unit that was retired or is still running was no nearer to failure than others of its age. If worn "
    "units are taken out early, the lives here are too long.",
    "The future is like the past: the same duty, maintenance and causes of failure.",
    "The bounds allow for chance and for the small number of failures, but not for a wrong model. That "
    "matters most in the shaded parts of the plots.",
    "The forecast counts failures among the units now in service, not among their replacements.",
]


class _Html(str):
    """Markup that is already safe. Anything else is escaped on its way into the page."""


def _tag(name: str, *content: object, css: str | None = None) -> _Html:
    inside = "".join(part if isinstance(part, _Html) else html.escape(text.printable(str(part))) for part in content)
    return _Html(f"<{name}{f' class={css}' if css else ''}>{inside}</{name}>\n")


def _list(items: Iterable[str], css: str | None = None) -> _Html:
    return _tag("ul", *(_tag("li", item) for item in items), css=css)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> _Html:
    body = (_tag("tr", *(_tag("td", cell) for cell in row)) for row in rows)
    return _tag("div", _tag("table", _tag("tr", *(_tag("th", name) for name in header)), *body), css="scroll")


def render(analysis: Analysis) -> str:
    fitted = [group for group in analysis.groups if group.model is not None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # each group already lists its own
        sections = [
            _finding(analysis),
            _plots(analysis, fitted),
            _comparison(analysis, fitted),
            *_forecast(analysis, fitted),
            _assumptions(analysis),
        ]
    title = f"Reliability report: {analysis.source}"
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; style-src '
        "'unsafe-inline'\">"
    )
    style = _Html((resources.files(__package__) / "report.css").read_text())
    body = _tag("body", _tag("h1", title), *[_tag("p", text.SIMULATED, css="warning")] * analysis.simulated, *sections)
    head = _tag("head", _Html(head), _tag("title", title), _tag("style", style))
    return f'<!doctype html>\n<html lang="en">{head}{body}</html>\n'


def _finding(analysis: Analysis) -> _Html:
    unit, horizon, sentences = analysis.register.time_unit, analysis.horizons[-1], []
    forecast = [group for group in analysis.groups if len(group.forecast) and group.tally["running"]]
    if forecast:
        expected = [group.forecast.expected.iloc[-1] for group in forecast]
        worst, running = forecast[int(np.argmax(expected))], sum(group.tally["running"] for group in forecast)
        bounds = f"({100 * analysis.level:g}% bounds: {span(worst.forecast.iloc[-1])})"
        lead = (
            f"Of {running:,} units in service, about {number(sum(expected), 2)} are expected to fail within "
            f"{duration(horizon, unit)}"
        )
        largest = f". The largest share is in {worst.title}: {number(max(expected), 2)} of {worst.tally['running']:,}"
        sentences.append(f"{lead}{largest if len(forecast) > 1 else ''} {bounds}.")
    if refused := [group for group in analysis.groups if group.refusal]:
        running = sum(group.tally["running"] for group in refused)
        sentences.append(
            f"Left out, with too few failures: {', '.join(group.title for group in refused)} ({running:,} "
            "units in service)."
        )
    if cautioned := [group.title for group in analysis.groups if group.warnings]:
        sentences.append(f"Before acting, read the cautions below for: {', '.join(cautioned)}.")
    rows = []
    for group in analysis.groups:
        b10 = "too few failures" if group.refusal else _with_bounds(group.b_lives.loc["B10"])
        ahead = _with_bounds(group.forecast.iloc[-1], "expected") if len(group.forecast) else "-"
        rows.append(
            [group.title, *(f"{group.tally[state]:,}" for state in ("failed", "running", "retired")), b10, ahead]
        )
    header = [
        "Group",
        "Failed",
        "Running",
        "Retired",
        f"B10 life ({unit or 'time units'})",
        f"Failures within {duration(horizon, unit)}",
    ]
    legend = f"B10 life is the age by which a tenth fail. Brackets hold {100 * analysis.level:g}% bounds."
    return _tag(
        "section",
        _tag("h2", "Finding"),
        *(_tag("p", line, css=None if place else "finding") for place, line in enumerate(sentences)),
        _table(header, rows),
        _tag("p", legend),
    )


def _with_bounds(row: pd.Series, estimate: str = "estimate") -> str:
    return f"{number(row[estimate], 3)} ({span(row, 3)})"


def _plots(analysis: Analysis, fitted: list[Group]) -> _Html:
    parts, plotted = (
        [_tag("h2", "Life of each group")],
        sorted(fitted, key=lambda group: -group.tally["units"])[:_MOST_PLOTTED],
    )
    if len(fitted) > _MOST_PLOTTED:
        parts.append(_tag("p", f"Only the {_MOST_PLOTTED} largest groups are plotted."))
    for group in analysis.groups:
        parts += [_tag("h3", group.title), _tag("p", text.tally(group))]
        if any(group is other for other in plotted):
            parts.append(_figure(analysis, group))
        if group.model is not None:
            values = pd.concat([table for table in (group.parameters, group.b_lives) if len(table)])
            parts.append(_table(list(values.index), [[_with_bounds(row) for _, row in values.iterrows()]]))
        if cautions := [group.refusal] if group.refusal else group.warnings:
            parts.append(_list(cautions, css="warning"))
    return _tag("section", *parts)


def _figure(analysis: Analysis, group: Group) -> _Html:
    unit, level, ahead = (
        analysis.register.time_unit or "time units",
        analysis.level,
        len(group.forecast) and len(group.ages),
    )
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    axes = figure.subplots(1, 3 if ahead else 2)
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
    figure.savefig(image := io.BytesIO(), format="png", dpi=110, metadata={"Software": None})
    description = html.escape(text.printable(f"Reliability, probability paper and forecast for {group.title}"))
    return _Html(
        f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">\n'
    )


def _draw_observed(group: Group, ax: Axes) -> None:
    """Kaplan-Meier, starting from the model's value at the earliest entry, before which the data say nothing."""
    steps, data = KaplanMeierFit().fit(group.target), parse_target(group.target)
    ages, start = np.r_[data.entries.min(), steps.times_, data.oldest], data.entries.min()
    reliability = steps.predict_life().reliability(ages) * (
        group.model.predict_life().reliability(start) if start else 1
    )
    ax.step(ages, reliability, where="post", color="0.15", label="Kaplan-Meier")
    ax.legend(fontsize="small")


def _comparison(analysis: Analysis, fitted: list[Group]) -> _Html:
    rows = []
    for group in fitted:
        models = {}
        for name, estimator in FAMILIES.items():
            with suppress(NotEstimableError):
                models[name] = estimator().fit(group.target)
        best = min((model.aic_ for model in models.values()), default=0)
        cells = {
            name: f"{number(model.predict_life().quantile(0.1), 3)} (+{model.aic_ - best:.1f})"
            for name, model in models.items()
        }
        rows.append([group.title, *(cells.get(name, "no estimate") for name in FAMILIES)])
    guide = (
        "B10 life under each family, and in brackets how much worse than the best it fits (the difference in AIC). The "
        "data cannot choose between families within about 2 of the best: if their lives differ, so may the truth."
    )
    return _tag("section", _tag("h2", "Comparison of models"), _tag("p", guide), _table(["Group", *FAMILIES], rows))


def _forecast(analysis: Analysis, fitted: list[Group]) -> list[_Html]:
    groups, unit = ([group for group in fitted if len(group.forecast) and len(group.ages)], analysis.register.time_unit)
    if not groups:
        return [
            _tag(
                "section",
                _tag("h2", "Forecast"),
                _tag("p", "There is none: it needs units in service and a parametric model."),
            )
        ]
    rows = [[group.title, *(_with_bounds(row, "expected") for _, row in group.forecast.iterrows())] for group in groups]
    header = ["Group", *(f"Failures within {duration(horizon, unit)}" for horizon in analysis.horizons)]
    horizon, ranked = analysis.horizons[-1], []
    for group in groups:
        live = np.flatnonzero(group.counts > 0)
        top = rank_units(group.model, group.ages[live], horizon, ids=live, top=_MOST_AT_RISK, level=analysis.level)
        names = [
            group.ids[row] + (f" ({group.counts[row]:g} units)" if group.counts[row] != 1 else "") for row in top.index
        ]
        ranked.append(top.assign(name=names, group=group.title))
    risks = [
        [
            row.name,
            row.group,
            number(row.age, 3),
            f"{100 * row.probability:.1f} ({100 * row.probability_lower:.1f} to {100 * row.probability_upper:.1f})",
            f"{number(row.remaining_life, 3)} ({number(row.remaining_life_lower, 3)} to "
            f"{number(row.remaining_life_upper, 3)})",
        ]
        for row in pd.concat(ranked).nlargest(_MOST_AT_RISK, "probability").itertuples()
    ]
    columns = [
        "Unit",
        "Group",
        "Age",
        f"Chance of failing within {duration(horizon, unit)} (%)",
        "Median remaining life",
    ]
    return [
        _tag("section", _tag("h2", "Forecast"), _table(header, rows)),
        _tag("section", _tag("h2", "Units most at risk"), _table(columns, risks)),
    ]


def _assumptions(analysis: Analysis) -> _Html:
    late = "entry" in (analysis.register.target.dtype.names or ())
    records = (
        "Each unit counts only from the age at which records of it began."
        if late
        else "Records are complete from installation. If earlier failures were lost, the lives here are too "
        "long: give --observed-since or --entry."
    )
    method = f"Model: {text.model_name(analysis)}, fitted by skrel {__version__}."
    reading = _list([*text.choices(analysis), *analysis.register.notes])
    return _tag(
        "section",
        _tag("h2", "Assumptions"),
        _list([method, records, *_ASSUMPTIONS]),
        _tag("h3", "How the file was read"),
        reading,
    )
