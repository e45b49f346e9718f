"""Tables whose rows count failures and survivors, where a register's rows are units."""

import re
from collections.abc import Mapping

import numpy as np

from ..._data.checks import with_options
from ..._data.types import Array
from ...exceptions import InputError
from .._formats.table import Table
from .._roles.roles import Roles
from .._values.status import FAILED, NOT_FAILED, RETIRED
from .lives import Lives

#: Failures that are tied in rows of this many, at ages where no survivor is listed, are more likely batches.
_BATCH = 5
#: Fewer rows than this fall in order by chance more than once in twenty.
_ENOUGH_ROWS = 4
#: Under these names a row gives the units that left it, and never all that remain.
_LEAVERS = re.compile(r"susp|[cz]ens|run.?out")


def expand_life_table(lives: Lives, numbers: Mapping[str, Array], table: Table, roles: Roles) -> Lives:
    """A life for each row's failures, one for its survivors, and one for its removals."""
    # A blank cell in such a table is a zero.
    failures, survivors, removals = (
        np.nan_to_num(numbers.get(role, np.zeros(len(table))), posinf=np.inf)
        for role in ("n_failed", "n_survived", "removed")
    )
    order = np.argsort(lives.lower, kind="stable")
    remedy = "Correct the numbers, or name the right columns in the options."
    if "at_risk" in numbers and "n_survived" not in numbers:
        survivors = _leaving(numbers["at_risk"], order) - failures - removals
        table.faults.skippable = False  # each row's survivors depend on the next row
        table.faults.add(~(survivors >= 0), "The number at risk does not fall by at least the failures", remedy)
    elif "count" in numbers and "n_survived" not in numbers:
        _refuse_if_units_may_be_at_risk(numbers["count"], failures, lives.lower, order, roles)
        survivors = numbers["count"] - failures - removals
        table.faults.add(survivors < 0, "There are more failures than units", remedy)
    elif "n_survived" in numbers:
        survivors = _survivors_who_leave(survivors, failures, numbers, order, roles)
    parts = np.stack([failures, survivors, removals], axis=1).ravel()
    expanded = lives.take(np.repeat(np.arange(len(table)), 3))
    expanded.state = np.tile([FAILED, NOT_FAILED, RETIRED], len(table))
    expanded.count = parts
    if lives.as_intervals:
        is_open = ~np.isfinite(expanded.upper)
        expanded.state[is_open & expanded.failed & (not {"count", "n_survived", "at_risk"} & set(numbers))] = NOT_FAILED
        table.faults.add((is_open & expanded.failed & (parts > 0))[::3], "Failures have no upper age", "Fill it in.")
        expanded.lower = np.where(expanded.failed | is_open, expanded.lower, expanded.upper)
    others = "its other units worked to the end of it" if (survivors + removals).any() else "no survivors are listed"
    name = roles["n_failed"].column.name
    table.notes.add(f"The file is a life table: {name!r} counts the failures of each row, and {others}.")
    return expanded.take(parts != 0)


def _leaving(at_risk: Array, order: Array) -> Array:
    """How many of each row's units are not at risk in the next."""
    leaving = np.empty(len(order))
    leaving[order] = -np.diff(at_risk[order], append=0)
    return leaving


def _refuse_if_units_may_be_at_risk(units: Array, failures: Array, ages: Array, order: Array, roles: Roles) -> None:
    is_one_cohort = (_leaving(units, order) >= failures).all() and (np.diff(ages[order]) > 0).all()
    if is_one_cohort and len(order) > 2 and "count" not in roles.given:
        raise InputError(
            f"Column {roles['n_failed'].column.name!r} counts failures, and {roles['count'].column.name!r} falls with "
            "age.",
            with_options(
                "Name the latter with {count=} if each row has units of its own, or with {at_risk=} if they are the "
                "units that reached that age."
            ),
        )


def _survivors_who_leave(
    survivors: Array, failures: Array, numbers: Mapping[str, Array], order: Array, roles: Roles
) -> Array:
    """Some tables give those still working after each row, who are the units of the next row too."""
    if len(order) < 2 or not survivors.any() or "n_survived" in roles.given:
        return survivors
    name = roles["n_survived"].column.name
    leaving = _leaving(survivors + failures, order) - failures
    withdrawn = leaving[order][:-1]
    # One row may match the next by chance, but hardly two.
    all_are_carried_over = len(withdrawn) >= 2 and not withdrawn.any()
    if all_are_carried_over:
        return leaving
    could_be_a_balance = (withdrawn >= 0).all() and not _LEAVERS.search(name.casefold())
    if not could_be_a_balance:
        return survivors
    if "at_risk" in numbers:
        is_balance = np.array_equal(numbers["at_risk"], survivors + failures)
        return leaving if is_balance else survivors
    # "Survivors" is the usual name of a balance. Under "In service", only enough rows in order suggest one.
    is_in_doubt = "surviv" in name.casefold() or len(order) >= _ENOUGH_ROWS
    if not is_in_doubt:
        return survivors
    raise InputError(
        f"Column {name!r} falls with age by at least the failures.",
        with_options(
            "Name it with {n_survived=} if each row has survivors of its own. If it is all that still worked, add each "
            "row's failures to it and use {at_risk=}."
        ),
    )


def refuse_if_flags_may_count(lives: Lives, roles: Roles) -> None:
    """Under "Failed", a 1 beside 80 units is one failure or eighty."""
    if "event" not in roles or lives.count is None or not lives.failed.any():
        return
    status = roles["event"]
    if not (status.name.suggests("failure") and status.holds_flags and status.holds_whole_numbers):
        return
    failed = lives.failed
    lists_survivors_apart = np.isin(lives.upper[failed], lives.upper[~failed]).any()
    if np.nanmedian(np.nan_to_num(lives.count[failed])) >= _BATCH and not lists_survivors_apart:
        raise InputError(
            f"Column {status.column.name!r} may say that all of a row's {roles['count'].column.name!r} failed, or how "
            "many of them did.",
            with_options(
                "Set {failed=} to 1 for the first, or {n_failed=} to {} for the second.", repr(status.column.name)
            ),
        )
