"""The results of `skrel fit`, as lines. The finding comes last, where it stays on the screen."""

import pandas as pd

from . import text
from .analysis import Analysis, Group
from .finding import failed_lines, finding, retirement_cautions
from .rounding import count, rounded, with_bounds


def terminal_lines(analysis: Analysis) -> list[str]:
    unit = analysis.register.time_unit
    lines = text.heading(analysis)
    for group in analysis.groups:
        lines += ["", f"{group.title} ({text.tally(group)})", *_indented(_group_lines(group, unit))]
    found = finding(analysis)
    summary = [found.headline, *failed_lines(analysis)]
    if len(analysis.groups) == 1:  # the rest stands just above
        summary += [f"Warning: {caution}" for caution in retirement_cautions(analysis)]
    else:
        summary += [*(f"Warning: {caution}" for caution in found.cautions), *found.other_checks]
        if len(analysis.total.forecast):
            lines += [
                "",
                f"Total ({count(analysis.n_running)} running)",
                *_indented(_forecast(analysis.total.forecast, unit)),
            ]
    return [*lines, "", "Finding", *_indented(summary)]


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _group_lines(group: Group, unit: str | None) -> list[str]:
    if group.refusal:
        return [group.refusal]
    width = max([10, *(len(name) + 1 for name in group.parameters.index)])
    lines = []
    for name, row in [*group.parameters.iterrows(), *group.b_lives.rename(index="{} life".format).iterrows()]:
        estimate, span = rounded(row)
        lines.append(f"{name:<{width}}{estimate:>10}   ({span})")
    lines += _forecast(group.forecast, unit) + text.causes(group)
    lines += [check.verdict for check in group.checks]
    return lines + [f"Warning: {one}" for one in group.warnings] + [f"Note: {one}" for one in group.remarks]


def _forecast(table: pd.DataFrame, unit: str | None) -> list[str]:
    return [
        f"Failures expected within {text.duration(horizon, unit)}: {with_bounds(row)}"
        for horizon, row in table.iterrows()
    ]
