"""The sheets of a workbook that were not read."""

from collections.abc import Sequence

from ..._data.checks import with_options
from ...exceptions import InputError, Text
from .._options import Options
from .._values.column import listed
from .._values.names import understand
from .table import OtherSheet, Table


def check_other_sheets(table: Table, options: Options, has_survivors: bool, has_failures: bool) -> None:
    """The units in service, or those that left, may be on a sheet of their own."""
    others = [sheet for sheet in table.other_sheets if sheet.title != options.failures] if table.other_sheets else []
    if not others:
        return
    lacks_survivors = not has_survivors and not options.all_failed
    lacks_failures = not has_failures and options.failures is None
    for sheet in others:
        if _is_in_doubt(table, sheet, lacks_survivors, lacks_failures, bool(options.sheet)):
            raise _two_sheets(table, sheet, lacks_survivors, options)
    table.notes.add(f"Other sheets were not read: {listed([sheet.title for sheet in others])}.")


def _is_in_doubt(table: Table, other: OtherSheet, lacks_survivors: bool, lacks_failures: bool, is_chosen: bool) -> bool:
    own = table.choices["sheet"]
    fates = ("survival", "removal", "failure")
    title = understand(other.title)
    is_named_for_fate = title.suggests(*fates) and not title.suggests("reason")
    if not is_chosen:
        holds_a_fate = is_named_for_fate and _has_lives(other) and not other.hidden
        return lacks_survivors or holds_a_fate or (lacks_failures and (_has_lives(other) or is_named_for_fate))
    # The user has seen the sheets, and may have one complete test on each.
    names_survivors = any(understand(name).suggests("survival", "removal") for name in (own, other.title, *other.names))
    has_only_the_failures = understand(own).suggests("failure") and not is_named_for_fate
    has_other_lives = _names_failures(table.names) and _has_lives(other) and not _names_failures(other.names)
    return lacks_survivors and (names_survivors or has_only_the_failures or has_other_lives)


def _names_failures(names: Sequence[str]) -> bool:
    return any(understand(name).suggests("failure") for name in names)


def _has_lives(sheet: OtherSheet) -> bool:
    return any(understand(name).suggests("time", "installation", "date", "failure") for name in sheet.names) or any(
        understand(name).familiar in ("time", "installed", "id") for name in sheet.names
    )


def _two_sheets(table: Table, other: OtherSheet, lacks_survivors: bool, options: Options) -> InputError:
    remedies = ["Put all units on one sheet, with a status column"]
    if lacks_survivors:
        remedies.append(with_options("or set {all_failed=True} if every unit failed"))
    else:
        remedies += [with_options("or name a log of failures with {failures=}")] * (options.failures is None)
        remedies += [with_options("or set {sheet=} to read one sheet alone")] * (not options.sheet)
    return InputError(
        f"The sheet {other.title!r} may hold more of the units on {table.choices['sheet']!r}, or their failures.",
        Text("; ").join(remedies) + ".",
    )
