"""A budget for the terminal, as JSON, and as CSV."""

import csv
import io
from dataclasses import asdict
from typing import Any

import pandas as pd

from .analysis import listed
from .finding import failed_lines, retirement_cautions
from .plan import Budget
from .rounding import count, with_bounds
from .text import duration, heading, printable, tally

_TITLES = {"failures": "Failures", "planned": "Planned", "cost": "Cost", "cumulative_cost": "Cumulative cost"}
#: A spreadsheet would run a cell that starts with one of these, even after blanks. The last four are full-width.
_FORMULA_MARKS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def lines(budget: Budget) -> list[str]:
    analysis = budget.analysis
    text = [*heading(analysis), _policy(budget), *(f"Note: {note}" for note in budget.notes)]
    for group in analysis.groups:
        text += ["", f"{group.title} ({tally(group)})"]
        text += _table(budget, budget.plans[group.name]) if group.name in budget.plans else [f"  {group.refusal}"]
        text += [f"  Warning: {warning}" for warning in group.warnings + group.remarks]
    if len(analysis.groups) > 1:
        text += ["", _total_title(budget), *_table(budget, budget.total)]
    if doubts := failed_lines(analysis) + [f"Warning: {caution}" for caution in retirement_cautions(analysis)]:
        text += ["", *doubts]
    return text


def _policy(budget: Budget) -> str:
    terms = budget.terms
    unit = budget.analysis.register.time_unit
    policy = "run to failure" if terms.replace_at is None else f"replace at {duration(terms.replace_at, unit)}"
    discount = f" Costs are present values, at {terms.discount_rate:g} a year." if terms.discount_rate else ""
    return f"Policy: {policy}. Every unit that goes is replaced by a new one of its kind.{discount}"


def _total_title(budget: Budget) -> str:
    if not budget.analysis.left_out:
        return "Total"
    running = sum(group.tally["running"] for group in budget.analysis.left_out)
    return f"Total, WITHOUT the {count(running)} units in service of the groups that have no estimate"


def _table(budget: Budget, plan: pd.DataFrame) -> list[str]:
    terms = budget.terms
    shown = ["failures"] + ["planned"] * (terms.replace_at is not None)
    shown += ["cost", "cumulative_cost"] * bool(terms.planned_cost or terms.failure_cost)
    columns = [["Year", *map(str, plan.index)]]
    for name in shown:
        rows = plan[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        centre = "estimate" if "cost" in name else "expected"
        cells = [with_bounds({centre: mean, "lower": lower, "upper": upper}) for mean, lower, upper in rows]
        columns.append([_TITLES[name], *cells])
    widths = [max(map(len, column)) for column in columns]
    return ["  " + "   ".join(map(str.rjust, row, widths)) for row in zip(*columns)]


def as_json(budget: Budget) -> dict[str, Any]:
    groups = [
        {
            "name": group.name,
            "n_running": group.tally["running"],
            "refusal": group.refusal,
            "plan": listed(budget.plans.get(group.name, pd.DataFrame()), "year"),
            "warnings": group.warnings + group.remarks,
            "checks": [check.as_json() for check in group.checks],
        }
        for group in budget.analysis.groups
    ]
    total = {
        "plan": listed(budget.total, "year"),
        "left_out": [group.name for group in budget.analysis.left_out],
        "checks": [check.as_json() for check in budget.analysis.total.checks],
    }
    results = budget.analysis.heading_as_json()
    return results | {
        "notes": results["notes"] + budget.notes,
        **asdict(budget.terms),
        "groups": groups,
        "total": total,
    }


def as_csv(budget: Budget) -> str:
    """A row for each group and year. With several groups the total follows, under a name that no group has."""
    groups = budget.analysis.groups
    plans = [(_as_text(group.title), budget.plans[group.name]) for group in groups if group.name in budget.plans]
    if len(groups) > 1:
        title = _total_title(budget)
        while any(group.title.casefold() == title.casefold() for group in groups):
            title += " of all groups"
        plans.append((title, budget.total))
    output = io.StringIO()
    # Quotes keep a label in one cell, whichever delimiter a spreadsheet expects.
    writer = csv.writer(output, quoting=csv.QUOTE_NONNUMERIC)
    output.write(",".join(["group", "year", *budget.total.columns]) + "\r\n")
    for label, plan in plans:
        writer.writerows([label, year, *row] for year, row in zip(plan.index, plan.to_numpy().tolist()))
    return output.getvalue()


def _as_text(label: str) -> str:
    return "'" * label.lstrip().startswith(_FORMULA_MARKS) + printable(label)
