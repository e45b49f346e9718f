"""Make sure that no more of the units are on another sheet."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from ..._data.checks import option, with_options
from ...exceptions import Text
from .._formats.grid import Grid
from .._formats.header import Header, are_alike, find_header, has_data
from .._formats.sheets import name_key, shares_most_names
from .._formats.table import Table, read_table
from .._options import ROLES, Options
from .._roles.roles import Roles
from .._values.column import listed
from .._values.names import Wanted, understand
from .._values.status import FAILED, RETIRED, WORDS, YES, key_of

#: Sheets part the units by their fate if the shares that have left differ by this much.
_PARTED = 0.75
#: The years in which registers say that there is no end.
_NO_END = r"\b(9999|2099|1899|1900)"


def check_other_sheets(roles: Roles, has_survivors: bool, has_failures: bool) -> None:
    """More of the units, or their failures, may be on a sheet of their own."""
    table = roles.table
    options = roles.options
    lacks_survivors = not has_survivors and not options.all_failed
    lacks_failures = not has_failures and options.failures is None
    wanted = Wanted(tuple(table.choices[role] for role in ROLES if role in table.choices))
    unread = []
    in_doubt = []
    for sheet in [sheet for sheet in table.other_sheets if sheet.title not in options.ignore]:
        header = find_header(sheet, wanted, None)
        twin = _twin(table, sheet, header, options)
        holds_a_table = bool(twin) or sum(map(has_data, header.below)) > 1  # one row alone may be the date of a note
        has_more_units = twin and (not options.sheet or _are_parted_by_fate(table, twin, options))
        has_the_rest = _may_hold_the_rest(table, options, sheet, header, lacks_survivors, lacks_failures)
        if has_more_units or (holds_a_table and has_the_rest):
            in_doubt.append(sheet.title)
        elif holds_a_table:
            unread.append(sheet.title)
    if unread:
        table.notes.add(f"Other sheets were not read: {listed(unread)}.")
    if in_doubt:
        own = list(options.sheet) or [table.choices["sheet"]]
        remedies = [with_options("Stack them by their columns' names with {}", option("sheet", own + in_doubt))]
        remedies += [with_options("or name a log of failures with {failures=}")] * (options.failures is None)
        remedies += [with_options("or set {all_failed=True} if every unit failed")] * lacks_survivors
        remedies += [with_options("or leave those sheets out with {}.", option("ignore", in_doubt))]
        cause = f"The sheet(s) {listed(in_doubt)} may hold more of the units on {listed(own)}, or their failures."
        table.faults.ask(cause, Text("; ").join(remedies))


def _twin(table: Table, sheet: Grid, header: Header, options: Options) -> Table | None:
    """The other sheet, if its rows are like the register's, by their names or their look, and are of other units."""
    start = next((table.choices[role] for role in ("installed", "time", "lower", "upper") if role in table.choices), "")
    label = table.choices.get("id", table.names[0])
    own = set(map(_meaning, table.names))
    others = set(map(_meaning, filter(None, header.names)))
    is_named_alike = _meaning(start) in others and len(own & others) >= min(2, len(own), len(others))
    models = table.header.below
    mostly_alike = 2 * sum(are_alike(header.below, models)) > len(header.below)
    looks_alike = shares_most_names(table.header, header) or (mostly_alike and _labels(header.below) & _labels(models))
    if not header.below or not (is_named_alike or looks_alike):
        return None
    if not is_named_alike:  # its ids and starts are then taken to stand where the register's do
        pairs = zip_longest(table.header.names, header.names, fillvalue="")
        names = [mine if mine in (label, start) else theirs for mine, theirs in pairs]
        header = header._replace(names=names, headings=names)
    twin = read_table(sheet, header._replace(above={}), Wanted(()), options)
    known = set(zip(_cells(table, label), _cells(table, start)))
    units = list(zip(_cells(twin, label), _cells(twin, start)))
    rows = [row for row, (_, began) in enumerate(units) if re.search(r"\d", began)]
    is_a_copy = known.issuperset(units[row] for row in rows)
    # A log of inspections may look like the register, and may have some units that the register has lost.
    labels = {label for label, _ in known}
    is_a_log = not is_named_alike and 2 * sum(units[row][0] in labels for row in rows) > len(rows)
    if is_a_copy or is_a_log:
        return None
    return replace(twin, columns=[column.take(np.array(rows)) for column in twin.columns])


def _cells(table: Table, name: str) -> list[str]:
    column = next((column for column in table.columns if _meaning(column.name) == _meaning(name)), None)
    return column.spread(column.texts.to_pylist(), object).tolist() if column else [""] * len(table)


def _meaning(name: str) -> str:
    role = understand(name).familiar
    return role if role in ("id", "installed") else name_key(name)


def _labels(rows: list[list[str]]) -> set[str]:
    """The texts, without the digits that tell one id from the next."""
    return {re.sub(r"\d+", "0", text) for row in rows for text in row if re.search(r"[^\W\d]", text)}


def _are_parted_by_fate(table: Table, twin: Table, options: Options) -> bool:
    """Whoever names a sheet may have one site or one test on each. Those differ less in the share that has left."""
    roles = {name_key(table.choices[role]): role for role in ("event", "ended", "removed") if role in table.choices}
    gone = {word for word, state in WORDS.items() if state in (FAILED, RETIRED)}
    gone |= YES | set(map(key_of, options.failed + options.retired))
    shares = []
    for sheet in (table, twin):
        has_left = []
        for column in sheet.columns:
            role = roles.get(name_key(column.name), understand(column.name).familiar)
            if role == "event":
                has_left.append(column.spread([key_of(value) in gone for value in column.values]))
            elif role in ("ended", "removed"):
                has_left.append(column.spread(column.matching("[1-9]") & ~column.matching(_NO_END)))
        # Without such a column, dates of installation are of units in service, but ages could be of either.
        shares.append(np.any(has_left, 0).mean() if has_left or "installed" in table.choices else np.nan)
    return bool(abs(shares[0] - shares[1]) > _PARTED)


def _may_hold_the_rest(
    table: Table, options: Options, sheet: Grid, header: Header, lacks_survivors: bool, lacks_failures: bool
) -> bool:
    """Whether a sheet of any look could hold what the register lacks, going by its title and its names."""
    own = table.choices["sheet"]
    title = understand(sheet.title)
    is_named_for_fate = title.suggests("survival", "removal", "failure") and not title.suggests("reason")
    has_lives = _suggest(header.names, "time", "installation", "date", "failure") or any(
        understand(name).familiar in ("time", "installed", "id") for name in header.names
    )
    if not options.sheet:
        holds_a_fate = is_named_for_fate and has_lives and not sheet.hidden
        return lacks_survivors or holds_a_fate or (lacks_failures and (has_lives or is_named_for_fate))
    names_survivors = _suggest([own, sheet.title, *header.names], "survival", "removal")
    has_only_the_failures = _suggest([own], "failure") and not is_named_for_fate
    has_other_lives = _suggest(table.names, "failure") and has_lives and not _suggest(header.names, "failure")
    return lacks_survivors and (names_survivors or has_only_the_failures or has_other_lives)


def _suggest(names: Sequence[str], *hints: str) -> bool:
    return any(understand(name).suggests(*hints) for name in names)
