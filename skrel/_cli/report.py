"""The report: one HTML file that needs no network and runs no script."""

import warnings
from importlib import resources

import numpy as np
import pandas as pd

from .. import __version__
from ..fleet import rank_units
from . import text
from .analysis import Analysis
from .comparison import COMPARED, compare_models
from .figure import group_figure, groups_figure, pooled_figure
from .finding import finding
from .markup import Html, bullets, table, tag
from .progress import counted
from .rounding import count, number, with_bounds
from .text import duration

_STATES = ("failed", "running", "retired")
#: Fewer are compared at a glance in the table.
_MANY_GROUPS = 3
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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # each group already lists its own
        sections = [
            _finding(analysis),
            _plots(analysis),
            _comparison(analysis),
            *_forecast(analysis),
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
    found = finding(analysis)
    parts = [tag("h2", "Finding"), tag("p", found.headline, css="finding")]
    for *verdicts, advice in found.failed:
        parts.append(tag("div", tag("strong", "Check failed"), bullets(verdicts), advice, css="failed"))
    if len(analysis.fitted) >= _MANY_GROUPS:
        parts.append(groups_figure(analysis))
    if found.cautions:
        parts.append(bullets(found.cautions, css="warning"))
    rows = []
    for group in analysis.groups:
        b10 = "too few failures" if group.refusal else with_bounds(group.b_lives.loc["B10"])
        ahead = with_bounds(group.forecast.iloc[-1]) if len(group.forecast) else "-"
        rows.append([group.title, *(count(group.tally[state]) for state in _STATES), b10, ahead])
    if len(analysis.groups) > 1 and len(analysis.total.forecast):
        counts = [count(sum(group.tally[state] for group in analysis.fitted)) for state in _STATES]
        rows.append([_total_title(analysis), *counts, "", with_bounds(analysis.total.forecast.iloc[-1])])
    horizon = duration(analysis.horizons[-1], unit)
    header = ["Group", *map(str.title, _STATES), f"B10 life ({unit or 'time units'})", f"Failures within {horizon}"]
    legend = f"B10 life is the age by which a tenth fail. Brackets hold {100 * analysis.level:g}% bounds."
    return tag("section", *parts, table(header, rows), tag("p", legend), bullets(found.other_checks, css="aside"))


def _total_title(analysis: Analysis) -> Html:
    return tag("strong", "Total" if len(analysis.fitted) == len(analysis.groups) else "Total of those with an estimate")


def _plots(analysis: Analysis) -> Html:
    fitted = analysis.fitted
    parts = [tag("h2", "Life of each group")]
    if analysis.pool is not None:
        parts += [tag("p", *text.population(analysis)), pooled_figure(analysis, analysis.pool)]
    plotted = sorted(fitted, key=lambda group: -group.tally["units"])[:_MOST_PLOTTED]
    if len(fitted) > _MOST_PLOTTED:
        parts.append(tag("p", f"Only the {_MOST_PLOTTED} largest groups are plotted."))
    for group in counted(analysis.groups, "Drawing group"):
        parts += [tag("h3", group.title), tag("p", text.tally(group))]
        if any(group is other for other in plotted):
            parts.append(group_figure(analysis, group))
        if group.model is not None:
            values = pd.concat([part for part in (group.parameters, group.b_lives) if len(part)])
            parts.append(table(list(values.index), [[with_bounds(row) for _, row in values.iterrows()]]))
        if len(group.causes):
            parts.append(bullets(text.causes(group)))
        if cautions := [group.refusal] if group.refusal else group.warnings:
            parts.append(bullets(cautions, css="warning"))
        parts += [tag("p", check.verdict, css="failed") for check in group.checks if check.failed]
        if lines := [check.message for check in group.checks if not check.failed] + group.remarks:
            parts.append(bullets(lines, css="aside"))
    return tag("section", *parts)


def _comparison(analysis: Analysis) -> Html:
    unit = analysis.register.time_unit
    horizon = analysis.horizons[-1]
    rows = []
    for group in counted(analysis.fitted, "Comparing models for group"):
        models = compare_models(group, horizon)
        if models.isna().all(axis=None):
            continue
        for measure, title in (("aic", "Fits worse by"), ("b10", "B10 life"), ("expected", "Failures")):
            cells = [f"{value:.1f}" if measure == "aic" else number(value, 3) for value in models[measure]]
            name = "" if measure != "aic" else tag("strong", group.title)
            rows.append([name, title, *("-" if cell == "nan" else cell for cell in cells)])
    guide = (
        "Each group alone, under each model: how much worse than the best it fits (the difference in AIC), its B10 "
        f"life, and the failures it expects within {duration(horizon, unit)}. The data cannot choose between models "
        "within about 2 of the best: if their answers differ, so may the truth. The last model is random failures plus "
        "wear-out. A dash means no estimate."
    )
    content = [tag("p", guide), table(["Group", "", *COMPARED], rows)]
    return tag("section", tag("h2", "Comparison of models"), *(content if rows else [tag("p", "Too few failures.")]))


def _forecast(analysis: Analysis) -> list[Html]:
    groups = [group for group in analysis.fitted if len(group.forecast) and len(group.ages)]
    unit = analysis.register.time_unit
    if not groups:
        return [
            tag(
                "section",
                tag("h2", "Forecast"),
                tag("p", "There is none: it needs units in service and a parametric model."),
            )
        ]
    rows = [[group.title, *(with_bounds(row) for _, row in group.forecast.iterrows())] for group in groups]
    if len(groups) > 1:
        rows.append([_total_title(analysis), *(with_bounds(row) for _, row in analysis.total.forecast.iterrows())])
    header = ["Group", *(f"Failures within {duration(horizon, unit)}" for horizon in analysis.horizons)]
    horizon = analysis.horizons[-1]
    ranked = []
    for group in counted(groups, "Ranking the units of group"):
        live = np.flatnonzero(group.counts > 0)
        top = rank_units(group.model, group.ages[live], horizon, ids=live, top=_MOST_AT_RISK, level=analysis.level)
        names = [
            group.ids[row] + (f" ({group.counts[row]:g} units)" if group.counts[row] != 1 else "") for row in top.index
        ]
        ranked.append(top.assign(name=names, group=group.title))
    risks = [
        [row["name"], row.group, number(row.age, 3), _bounded(row, "probability", 100), _bounded(row, "remaining_life")]
        for _, row in pd.concat(ranked).nlargest(_MOST_AT_RISK, "probability").iterrows()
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


def _bounded(row: pd.Series, name: str, factor: float = 1) -> str:
    values = factor * row[[name, f"{name}_lower", f"{name}_upper"]]
    return with_bounds(dict(zip(["estimate", "lower", "upper"], values)))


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
