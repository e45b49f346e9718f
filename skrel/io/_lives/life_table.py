"""Tables whose rows count failures and survivors, where a register's rows are units."""

import re
from collections.abc import Mapping

import numpy as np

from ..._data.checks import option, with_options
from ..._data.types import Array
from .._roles.roles import Roles
from .._values.faults import Doubt
from .._values.status import FAILED, NOT_FAILED, RETIRED
from .lives import Lives

#: Fewer rows than this fall in order by chance more than once in twenty.
_ENOUGH_ROWS = 4
#: Under these names a row gives the units that left it, and never all that remain.
_LEAVERS = re.compile(r"susp|[cz]ens|run.?out")
_ONCE = with_options("If a row's units were looked at only then, and had failed before, add {inspected_once=True}.")


def expand_life_table(lives: Lives, numbers: Mapping[str, Array], roles: Roles) -> Lives:
    """A life for each row's failures, one for its survivors, and one for its removals."""
    faults = roles.faults
    size = len(roles.table)
    tallies = [numbers.get(role, np.zeros(size)) for role in ("n_failed", "n_survived", "removed")]
    failures, survivors, removals = np.nan_to_num(tallies, posinf=np.inf)  # a blank cell is a zero
    order = np.argsort(lives.lower, kind="stable")
    remedy = "Correct the numbers, or name the right columns in the options."
    if "n_survived" in numbers:
        survivors = _survivors_who_leave(survivors, failures, numbers.get("at_risk"), order, roles)
    elif "at_risk" in numbers:
        survivors = _leaving(numbers["at_risk"], order) - failures - removals
        faults.skippable = False  # each row's survivors depend on the next row
        faults.add(~(survivors >= 0), "The number at risk does not fall by at least the failures", remedy)
    elif "count" in numbers:
        _ask_what_is_counted(numbers["count"], failures, lives.lower, order, roles)
        survivors = numbers["count"] - failures - removals
        faults.add(survivors < 0, "There are more failures than units", remedy)
    totals = failures + survivors + removals
    for role in sorted(roles.given & {"count", "at_risk"}):  # a tally that the others make needless must still agree
        agrees = np.isclose(numbers[role], totals) | np.isclose(_leaving(numbers[role], order), totals)
        faults.add(~agrees & ~np.isnan(totals), "does not agree with the other numbers", remedy, roles[role].column)
    expanded = lives.take(np.repeat(np.arange(size), 3))
    expanded.state = np.tile([FAILED, NOT_FAILED, RETIRED], size)
    expanded.count = np.stack([failures, survivors, removals], axis=1).ravel()
    is_open = np.isinf(expanded.upper) | (np.isnan(expanded.upper) & lives.as_intervals)
    if not roles.has_any("count", "n_survived", "at_risk"):  # an open interval then holds the survivors
        expanded.state[is_open & expanded.failed] = NOT_FAILED
    faults.add((is_open & expanded.failed & (expanded.count > 0))[::3], "Failures have no upper age", "Fill it in.")
    expanded.lower = np.where(expanded.failed | is_open, expanded.lower, expanded.upper)
    others = "its other units worked to the end of it" if (survivors + removals).any() else "no survivors are listed"
    if "survivor_time" in numbers:
        expanded.lower[1::3] = expanded.upper[1::3] = numbers["survivor_time"]
        others = "its survivors have an age of their own"
        if not roles.has_any("count", "n_survived"):
            faults.ask("The survivors have ages, but no numbers.", with_options("Set {n_survived=} to their column."))
        for role, counted in (("time", "n_failed"), ("survivor_time", "n_survived")):
            if counted in roles:
                is_uncounted = roles[role].column.filled & ~roles[counted].column.filled
                faults.add(is_uncounted, "is blank beside an age", "Fill it in.", roles[counted].column)
    could_be_once = roles.scale == "ages" and not roles.has_any("at_risk", "survivor_time", "inspected")
    note = f"The file is a life table: {roles['n_failed'].title!r} counts the failures of each row, and {others}."
    roles.table.notes.add(note, _ONCE if could_be_once and not roles.options.inspected_once else "")
    return expanded.take(expanded.count != 0)


def _leaving(at_risk: Array, order: Array) -> Array:
    """How many of each row's units are not at risk in the next."""
    leaving = np.empty(len(order))
    leaving[order] = -np.diff(at_risk[order], append=0)
    return leaving


def _ask_what_is_counted(units: Array, failures: Array, ages: Array, order: Array, roles: Roles) -> None:
    is_one_cohort = (_leaving(units, order) >= failures).all() and (np.diff(ages[order]) > 0).all()
    if "count" in roles.given or roles.options.inspected_once:
        return
    name = roles["count"].title
    # Units of their own seldom fail, several in a row, at the very age at which the rest of that row are last seen.
    has_ties = np.count_nonzero((failures > 1) & (failures < units)) > 1
    if is_one_cohort and len(order) > 2:
        remedy = "Set " + option("count", name) + " if each row has units of its own, or " + option("at_risk", name)
        remedy += " if they are the units that reached that age. " + _ONCE
        roles.faults.ask(f"Column {roles['n_failed'].title!r} counts failures, and {name!r} falls with age.", remedy)
    elif has_ties and roles.scale == "ages" and not roles.has_any("survivor_time", "inspected"):
        # Not a question, as an ordinary life table in whole years looks the same.
        cause = f"The failures in {roles['n_failed'].title!r} are taken to have come at each row's age, and not before."
        roles.table.notes.append(
            Doubt(cause, _ONCE + " If they failed at that age, set " + option("count", name) + ".")
        )


def _survivors_who_leave(survivors: Array, failures: Array, at_risk: Array | None, order: Array, roles: Roles) -> Array:
    """Some tables give those still working after each row, who are the units of the next row too."""
    are_their_own = "n_survived" in roles.given or "survivor_time" in roles or roles.options.inspected_once
    if len(order) < 2 or not survivors.any() or are_their_own:
        return survivors
    name = roles["n_survived"].title
    leaving = _leaving(survivors + failures, order) - failures
    withdrawn = leaving[order][:-1]
    if len(withdrawn) >= 2 and not withdrawn.any():  # one row may match the next by chance, but hardly two
        return leaving
    if (withdrawn < 0).any() or _LEAVERS.search(name.casefold()):
        return survivors
    if at_risk is not None:
        return leaving if np.array_equal(at_risk, survivors + failures) else survivors
    # "Survivors" is the usual name of a balance. Under "In service", only enough rows in order suggest one.
    if "surviv" in name.casefold() or len(order) >= _ENOUGH_ROWS:
        remedy = "Set " + option("n_survived", name) + " if each row has survivors of its own. " + _ONCE
        remedy += with_options(" If it is all that still worked, add each row's failures to it and use {at_risk=}.")
        roles.faults.ask(f"Column {name!r} falls with age by at least the failures.", remedy)
    return survivors
