"""Choose the layout of a register, and then its columns."""

import numpy as np

from ..._data.checks import with_options
from ...exceptions import InputError
from .._formats.table import Table
from .._options import Options
from .._values.column import UNSAVED, listed
from .._values.names import words_of
from .._values.status import FAILED, in_service, keys_of
from .age_roles import take_ages, take_marks, take_tallies, two_lists
from .contents import Contents
from .roles import TALLIES, Roles


def choose_roles(table: Table, options: Options, has_dates: bool) -> Roles:
    """`has_dates` says that an option, or a log of failures, calls for dates."""
    roles = Roles(table, options)
    labels = keys_of(options.failed) or keys_of(options.retired)
    roles.take("id", roles.candidates("id")[:1])
    roles.layout = _layout(roles, has_dates)
    if roles.layout == "dates":
        _take_dates(roles)
    elif roles.layout == "intervals":
        roles.require("lower", "start")
        roles.require("upper", "end")
    _take_status(roles, labels)
    if roles.layout == "ages":
        take_ages(roles, options.all_failed)
    _take_count(roles)
    if roles.layout != "dates" or not has_dates:
        roles.take("entry")
    elif options.observed_since is None:  # beside dates, "Entry" may be one too
        roles.take("entry", [found for found in roles.candidates("entry") if not np.isfinite(found.latest_days).any()])
    if roles.layout != "dates":
        take_tallies(roles, bool(labels))
        take_marks(roles)
    if labels or not _tells_failures(roles, options):
        _fall_back_for_status(roles, bool(labels))
    _refuse_unreadable_cells(roles, table)
    return roles


def _layout(roles: Roles, has_dates: bool) -> str:
    own_roles = {"intervals": {"lower", "upper"}, "ages": {"time", "survivor_time"}, "dates": {"installed"}}
    stated = [layout for layout, own in own_roles.items() if own & roles.given]
    if len(stated) > 1:
        raise InputError("The options mix ages, intervals and dates.", "Keep those for one of the three.")
    if stated:
        return stated[0]
    familiar = {found.name.familiar for found in roles.free if roles.guesses[found] == found.name.familiar}
    possible = {
        "intervals": {"lower", "upper"} <= familiar,
        "ages": "time" in familiar,
        "dates": bool(roles.candidates("installed")),
    }
    has_status = "event" in familiar or "event" in roles
    prefers_dates = has_dates or roles.has_any("ended", "removed") or ("ended" in familiar and not has_status)
    for layout in ("dates", "intervals", "ages") if prefers_dates else possible:
        if possible[layout]:
            return layout
    return _unfamiliar_layout(roles)


def _unfamiliar_layout(roles: Roles) -> str:
    starts = roles.candidates("start") + roles.candidates("lower")
    ends = roles.candidates("end") + roles.candidates("upper")
    if starts and ends:
        statuses = [found for found in roles.candidates("event") if found.holds_flags or not found.holds_numbers]
        if statuses or "event" in roles:
            raise InputError(
                f"Beside a status, {starts[0].column.name!r} and {ends[0].column.name!r} can be read in two ways.",
                with_options(
                    "Set {lower=} and {upper=} if they bound a failure, or {entry=} and {time=} if they bound the "
                    "records."
                ),
            )
        return "intervals"
    familiar = {found.name.familiar for found in roles.free}
    if roles.candidates("time") or ends or two_lists(roles) or "time" in familiar:
        return "ages"
    if "installed" in familiar:
        return "dates"
    raise InputError(
        f"No column of ages or installation dates was recognised among {listed(roles.names)}.",
        with_options("Set {time=} or {installed=}; or, if those are not the names, {header=} to their line."),
    )


def _take_dates(roles: Roles) -> None:
    roles.require("installed")
    failures = [found for found in roles.guessed("ended") if found.name.suggests("failure")]
    roles.take("ended", [found for found in failures if found.name.familiar] or failures)
    roles.take("ended")
    roles.take("removed")
    if roles.dates_failures:  # beside those, a plain "End date" is that of any removal
        roles.take("removed", [found for found in roles.candidates("ended") if not found.name.suggests("failure")])
    if not roles.has_any("ended", "removed"):  # the only end date cannot be disowned
        roles.take("ended", [found for found in roles.disowned if roles.guesses[found] == "ended"])


def _take_status(roles: Roles, labels: set[str]) -> None:
    """`labels` are the status values that the options give."""
    candidates = roles.candidates("event")
    if labels:  # the status is where the user's own words are
        holders = [found for found in roles.unused if labels & set(found.labels)]
        named = [found for found in holders if found.name.suggests("status", "failure", "survival", "reason")]
        by_words_alone = [] if any(label.isdecimal() for label in labels) else holders
        candidates = [found for found in candidates if found in holders] or named or by_words_alone or candidates
    elif roles.layout == "intervals":  # the bounds say who failed
        candidates = [found for found in candidates if found.name.familiar]
    roles.take("event", [found for found in candidates if found.name.is_clear] or candidates)


def _take_count(roles: Roles) -> None:
    roles.take("count")
    if "count" not in roles or "count" in roles.given:
        return
    found = roles["count"]
    could_be_measured = words_of(found.column.name) in (["n"], ["freq"], ["frequency"]) and np.nanmin(found.numbers) > 1
    if could_be_measured and (roles.rows_are_units or any(map(_names_specimens, roles.unused))):
        raise InputError(
            f"Each row seems to be one unit, but column {found.column.name!r} may hold numbers of units.",
            with_options("If so, set {count=} to it. If it is a measurement, name it in {covariates=}."),
        )


def _names_specimens(found: Contents) -> bool:
    return "specimen" in words_of(found.column.name) and len(found.column.held) >= len(found.column.codes)


def _tells_failures(roles: Roles, options: Options) -> bool:
    """Whether something other than a status does."""
    by_date = "ended" in roles and (roles["ended"].name.suggests("failure") or "ended" in roles.given)
    by_layout = roles.layout == "intervals" or roles.has_any("n_failed", "survivor_time", "cause")
    by_option = options.failures is not None or options.all_failed
    return by_date or by_layout or by_option


def _fall_back_for_status(roles: Roles, has_labels: bool) -> None:
    """A column that is named as a status is then one, whatever its words. Its errors will list them."""
    named = [found for found in roles.free if found.name.familiar == "event" and not found.holds_places]
    roles.take("event", [found for found in named if found.could_be_status or found not in roles.disowned])
    roles.take("event", [found for found in roles.unused if _sorts_by_fate(found)])
    if has_labels and "event" not in roles:
        names = listed(roles.names)
        raise InputError(
            "No column holds the status values that were given.", with_options("Set {event=} to one of {}.", names)
        )


def _sorts_by_fate(found: Contents) -> bool:
    """A bare "Type" that holds "Failure" and "Suspension" is about the unit. An "Oil test" that failed is not."""
    is_bare = words_of(found.column.name) in (["type"], ["class"], ["category"], ["group"])
    return is_bare and found.holds_status_words and FAILED in found.states and bool(in_service(found.states).any())


def _refuse_unreadable_cells(roles: Roles, table: Table) -> None:
    for found in roles.everything:
        column = found.column
        could_matter = found.name.suggests("status", "failure", "removal", "survival", "count", "size")
        could_matter = could_matter and found not in roles.disowned and not found.name.suggests("not a record")
        if found.has_unsaved_formulas and (could_matter or found in roles.chosen.values()):
            rows = column.spread(column.among([UNSAVED]))
            raise InputError(
                f"Column {column.name!r} has {rows.sum()} formula(s) with no saved value, the first at line "
                f"{table.lines[rows.argmax()]}.",
                "Open the workbook in a spreadsheet, and save it again.",
            )
    for role in ("count", *TALLIES):
        if role in roles and roles[role].column.has_merged_numbers:
            raise InputError(
                f"Column {roles[role].column.name!r} has a count that is merged over several rows, and may be for "
                "each of them or for all together.",
                "Give each row its own.",
            )
