"""Rows that sum up the others, and are not units."""

import numpy as np

from ..._data.checks import with_options
from ..._data.types import Array
from .._roles.roles import Roles

_WORDS = (
    r"totals?|sum|summe|gesamt(ergebnis)?|celkem|average|mean|mittelwert|moyenne|promedio|median|min(imum)?|max(imum)?"
    r"|st(an)?d(ard)?\.? ?dev(iation)?"
)
_SUMMARY = rf"^(grand |sub-? ?)?({_WORDS})\b[^0-9]{{0,20}}$|^[^0-9]{{0,20}} total:?$"
_SUMMED_ROLES = ("time", "count", "n_failed", "n_survived")
#: Fewer numbers than this can add up to the next one by chance, as 10, 20, 30 and 60 do.
_ENOUGH_TO_SUM = 4
#: A total may have a mean and the like below it, on up to this many rows in all.
_FOOTER = 4


def find_totals(roles: Roles) -> None:
    faults = roles.faults
    labelled = np.zeros(len(roles.table), bool)
    in_use = [field.column for role, field in roles.chosen.items() if role != "cause"]
    for column in dict.fromkeys([roles.table.columns[0], *in_use]):
        if not column.is_floats:
            rows = column.spread(column.matching(_SUMMARY))
            is_a_group = column not in in_use and ((rows[1:] & rows[:-1]).any() or rows.mean() > 1 / 3)
            labelled |= rows & (not is_a_group)
    if not roles.options.all_failed:
        sums = (_sums_of_the_rest(roles) | _subtotals(roles)) & ~labelled
        remedy = with_options("Remove it. If it is a unit, and all failed, set {all_failed=True}.")
        problem = "The sum of the other rows, or a figure below it, stands among the units"
        faults.add(sums, problem, "Remove it." if "event" in roles else remedy)
        faults.harmless |= sums
    if "event" in roles and roles["event"].holds_status_words:  # a unit has a status; so has one made by Total
        status = roles["event"].column
        labelled &= ~status.filled | status.spread(status.matching(_SUMMARY))
    faults.add(labelled, "A total stands among the units", "Remove it.")
    faults.harmless |= labelled


def _sums_of_the_rest(roles: Roles) -> Array:
    """In any language: a first row whose number is the sum of the rest, or such a row near the end and all below it."""
    rows = np.zeros(len(roles.table), bool)
    # A row of totals may be labelled in the first column, and so have no age.
    summed = [role for role in _SUMMED_ROLES if role in roles]
    has_status = roles["event"].column.filled if "event" in roles else rows.copy()
    fewest = _ENOUGH_TO_SUM + 2 * (len(roles.table.columns) == 1)  # a lone column has no label to back the sum up
    for place in [0, *range(max(len(roles.table) - _FOOTER, fewest), len(roles.table))]:
        others = slice(1, None) if place == 0 else slice(place)
        filled = [role for role in summed if roles[role].column.filled[place]]
        if not filled or has_status[place] or len(roles.table) <= fewest:
            continue
        numbers = roles[filled[0]].numbers
        parts = numbers[others][np.isfinite(numbers[others])]
        if np.count_nonzero(parts) > 1 and np.isclose(numbers[place], parts.sum(), rtol=1e-6):
            rows[slice(1) if place == 0 else slice(place, None)] = True
    return rows & ~has_status


def _subtotals(roles: Roles) -> Array:
    """In any language: rows without an id, whose age is the sum of the units above them."""
    rows = np.zeros(len(roles.table), bool)
    if "id" not in roles or "time" not in roles or "event" in roles:  # a missing status is refused anyway
        return rows
    ages = np.nan_to_num(roles["time"].numbers)
    places = np.flatnonzero(~roles["id"].column.filled)
    firsts = np.r_[0, places + 1][:-1]
    before = np.r_[0, np.cumsum(ages)]
    rows[places] = (places - firsts > 1) & np.isclose(ages[places], before[places] - before[firsts], rtol=1e-6)
    return rows
