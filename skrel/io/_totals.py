"""Rows that sum up the others, and are not units."""

import numpy as np

from .._data.types import Array
from ._roles import Roles
from ._table import Table

_SUMMARY = r"^(grand |sub-? ?)?(totals?|sum|average|mean)\b[^0-9]{0,20}$|^[^0-9]{0,20} total:?$"
_SUMMED_ROLES = ("time", "count", "n_failed", "n_survived")
#: Fewer numbers than this can add up to the next one by chance, as 10, 20, 30 and 60 do.
_ENOUGH_TO_SUM = 4


def refuse_totals(table: Table, roles: Roles) -> None:
    rows = _labelled_as_totals(table, roles) | _sums_of_the_rest(table, roles)
    if "event" in roles and roles["event"].holds_status_words:  # a unit has a status; so has one made by Total
        rows &= ~roles["event"].column.filled | roles["event"].column.spread(roles["event"].column.matching(_SUMMARY))
    table.faults.add(rows, "A total stands among the units", "Remove it.")
    table.faults.not_units |= rows


def _labelled_as_totals(table: Table, roles: Roles) -> Array:
    rows = np.zeros(len(table), bool)
    in_use = [found.column for role, found in roles.chosen.items() if role not in ("by", "cause")]
    for column in dict.fromkeys([table.columns[0], *in_use]):
        if column.is_floats:
            continue
        labelled = column.spread(column.matching(_SUMMARY))
        is_a_group = column not in in_use and (labelled[1:] & labelled[:-1]).any()
        is_a_group = is_a_group or (column not in in_use and labelled.mean() > 1 / 3)
        if not is_a_group:
            rows |= labelled
    return rows


def _sums_of_the_rest(table: Table, roles: Roles) -> Array:
    """In any language, a last row whose number is the sum of those above it."""
    rows = np.zeros(len(table), bool)
    has_status = "event" in roles and roles["event"].column.filled[-1]
    if has_status or len(table) <= _ENOUGH_TO_SUM:
        return rows
    summed = [role for role in _SUMMED_ROLES if role in roles and roles[role].column.filled[-1]]
    is_sum = []
    for role in summed:
        numbers = roles[role].numbers
        above = numbers[:-1][np.isfinite(numbers[:-1])]
        is_sum.append(np.count_nonzero(above) > 1 and bool(np.isclose(numbers[-1], above.sum(), rtol=1e-6)))
    # The survivors of a grouped test may equal its failures by chance, but then the row has an age of its own.
    rows[-1] = bool(is_sum) and is_sum[0]
    return rows
