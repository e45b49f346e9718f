"""The report: one HTML file that needs no network and runs no script."""

import warnings
from contextlib import suppress
from importlib import resources

import numpy as np
import pandas as pd

from .. import __version__
from ..exceptions import NotEstimableError
from ..fleet import rank_units
from . import text
from .analysis import FAMILIES, Analysis, Group
from .figure import group_figure, pooled_figure
from .markup import Html, bullets, table, tag
from .text import duration, number, span

_MOST_PLOTTED = 20
_MOST_AT_RISK = 15
_ASSUMPTIONS = [
    "Units in a group share one distribution of life, and fail independently of each other.",
    "A unit that was retired or is still running was no nearer to failure than others of its age. If worn "
    "units are taken out early, the lives here are too long.",
    "The future is like the past: the same duty, maintenance and causes of failure.",
    "The bounds allow for chance and for the small number of failures, but not for a wrong model. That "
    "matters most in the shaded parts of the plots.",
    "The forecast counts failures among the units now in service, not among their replacements.",
]
_POOLED = (
    "The groups are alike enough to be drawn from one population. A group with few failures is pulled towards the "
    "others, so one of another technology or duty should be fitted apart."
)
_CAUSES = "The causes of failure act independently. If they do not, removing one would gain less than is shown."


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
    style = Html((resources.files(__package__) / "report.css").read_text())
    body = tag("body", tag("h1", title), *[tag("p", text.SIMULATED, css="warning")] * analysis.simulated, *sections)
    head = tag("head", Html(head), tag("title", title), tag("style", style))
    return f'<!doctype html>\n<html lang="en">{head}{body}</html>\n'


def _finding(analysis: Analysis) -> Html:
    unit = analysis.register.time_unit
    horizon = analysis.horizons[-1]
    sentences = []
    forecast = [group for group in analysis.groups if len(group.forecast) and group.tally["running"]]
    if forecast:
        expected = [group.forecast.expected.iloc[-1] for group in forecast]
        worst = forecast[int(np.argmax(expected))]
        running = sum(group.tally["running"] for group in forecast)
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
    if left_out := len(analysis.register.skipped):
        sentences.append(f"{left_out:,} row(s) of the file were left out; see how the file was read, below.")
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
    return tag(
        "section",
        tag("h2", "Finding"),
        *(tag("p", line, css=None if place else "finding") for place, line in enumerate(sentences)),
        table(header, rows),
        tag("p", legend),
    )


def _with_bounds(row: pd.Series, estimate: str = "estimate") -> str:
    return f"{number(row[estimate], 3)} ({span(row, 3)})"


def _plots(analysis: Analysis, fitted: list[Group]) -> Html:
    parts = [tag("h2", "Life of each group")]
    if analysis.pool is not None:
        parts += [tag("p", *text.population(analysis)), pooled_figure(analysis, analysis.pool)]
    plotted = sorted(fitted, key=lambda group: -group.tally["units"])[:_MOST_PLOTTED]
    if len(fitted) > _MOST_PLOTTED:
        parts.append(tag("p", f"Only the {_MOST_PLOTTED} largest groups are plotted."))
    for group in analysis.groups:
        parts += [tag("h3", group.title), tag("p", text.tally(group))]
        if any(group is other for other in plotted):
            parts.append(group_figure(analysis, group))
        if group.model is not None:
            values = pd.concat([part for part in (group.parameters, group.b_lives) if len(part)])
            parts.append(table(list(values.index), [[_with_bounds(row) for _, row in values.iterrows()]]))
        if len(group.causes):
            parts.append(bullets(text.causes(group)))
        if cautions := [group.refusal] if group.refusal else group.warnings:
            parts.append(bullets(cautions, css="warning"))
    return tag("section", *parts)


def _comparison(analysis: Analysis, fitted: list[Group]) -> Html:
    rows = []
    for group in fitted:
        models = {}
        for name, estimator in FAMILIES.items():
            with suppress(NotEstimableError):
                models[name] = estimator().fit(group.target)
        best = min((model.aic_ for model in models.values()), default=0)
        cells = {
            name: f"{number(float(model.predict_life().quantile(0.1)), 3)} (+{model.aic_ - best:.1f})"
            for name, model in models.items()
        }
        rows.append([group.title, *(cells.get(name, "no estimate") for name in FAMILIES)])
    guide = (
        "For each group alone: B10 life under each family, and in brackets how much worse than the best it fits (the "
        "difference in AIC). The data cannot choose between families within about 2 of the best: if their lives "
        "differ, so may the truth."
    )
    return tag("section", tag("h2", "Comparison of models"), tag("p", guide), table(["Group", *FAMILIES], rows))


def _forecast(analysis: Analysis, fitted: list[Group]) -> list[Html]:
    groups = [group for group in fitted if len(group.forecast) and len(group.ages)]
    unit = analysis.register.time_unit
    if not groups:
        return [
            tag(
                "section",
                tag("h2", "Forecast"),
                tag("p", "There is none: it needs units in service and a parametric model."),
            )
        ]
    rows = [[group.title, *(_with_bounds(row, "expected") for _, row in group.forecast.iterrows())] for group in groups]
    header = ["Group", *(f"Failures within {duration(horizon, unit)}" for horizon in analysis.horizons)]
    horizon = analysis.horizons[-1]
    ranked = []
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
        tag("section", tag("h2", "Forecast"), table(header, rows)),
        tag("section", tag("h2", "Units most at risk"), table(columns, risks)),
    ]


def _assumptions(analysis: Analysis) -> Html:
    late = "entry" in (analysis.register.target.dtype.names or ())
    records = (
        "Each unit counts only from the age at which records of it began."
        if late
        else "Records are complete from installation. If earlier failures were lost, the lives here are too "
        "long: give --observed-since or --entry."
    )
    method = f"Model: {text.model_name(analysis)}, fitted by skrel {__version__}."
    of_the_model = [_POOLED] * (analysis.pool is not None) + [_CAUSES] * ("cause" in analysis.register.choices)
    reading = bullets([*text.choices(analysis), *analysis.register.notes, *text.skipped(analysis)])
    return tag(
        "section",
        tag("h2", "Assumptions"),
        bullets([method, records, *of_the_model, *_ASSUMPTIONS]),
        tag("h3", "How the file was read"),
        reading,
    )
