"""Rows that repeat a unit are its history, and never independent lives."""

import numpy as np

from ..._data.checks import TIE, option, with_options
from ..._data.types import Array
from .._roles.contents import Contents
from .._roles.roles import Roles
from .._values.names import is_unit
from .._values.status import in_service
from .lives import Lives

#: In a larger table only its name can show that a column holds ids, as each column would have to be sorted.
_MOST_ROWS = 50_000
#: Fewer units than this may look like histories by chance.
_SEVERAL = 3


def join_spells(lives: Lives, roles: Roles) -> Lives:
    """One life for each unit whose rows follow each other in age. Any other repeat of a unit is a question."""
    repeated = _repeated_units(lives, roles)
    bad = roles.faults.bad[lives.rows] & (lives.entry is not None)
    for found, (earlier, later) in repeated.items():
        follows = (_follows(earlier, later, lives) & ~lives.failed[earlier]) | bad[earlier] | bad[later]
        if not follows.all():
            _ask_about_repeats(found, earlier[~follows], later[~follows], lives, roles)
        elif len(repeated) == 1 and (found.meaning in ("id", "unit") or "id" in roles.given):
            roles.chosen["id"] = found
            roles.table.choices["id"] = found.title
            return _joined(earlier, later, lives, roles)
        else:
            remedy = "If so, set " + option("id", found.title) + ". If not, set " + option("ignore", found.title) + "."
            roles.faults.ask(f"Column {found.title!r} may hold the ids of units that have several rows.", remedy)
        roles.in_question.append(found)
    return lives


def _repeated_units(lives: Lives, roles: Roles) -> dict[Contents, tuple[Array, Array]]:
    """The repeats in each column that holds ids: by an option, by its name, or by rows that look like histories."""
    named = [roles["id"]] if "id" in roles else []
    others = [] if "id" in roles.given else [found for found in roles.free if found not in roles.by + roles.disowned]
    # A "System ID" with more survivors to a label than it has labels is that of groups of units.
    fewest = np.sqrt(np.count_nonzero(~lives.failed)) if lives.entry is None else 0
    named += [found for found in others if found.meaning == "id"]
    named += [found for found in others if found.meaning == "unit" and found.column.n_distinct >= fewest]
    repeats = {found: _repeats(found, lives, roles) for found in named}
    unique = [found for found in named if not (len(repeats[found][0]) or found.has_gaps or found.numbers_the_rows)]
    if any("serial" in found.title.lower() for found in unique):
        return {}
    if not (unique or "id" in roles.given) and roles.scale != "dates" and len(roles.table) <= _MOST_ROWS:
        labels = [found for found in others if found.holds_whole_numbers or not found.holds_numbers]
        repeats |= {found: _repeats(found, lives, roles) for found in labels + roles.alike("unit")}
    trusted = named if not unique else []  # beside an id that each row has to itself, a name is not enough
    return {
        found: pairs
        for found, pairs in repeats.items()
        if len(pairs[0]) and (found in trusted or _shows_histories(found, *pairs, lives))
    }


def _repeats(ids: Contents, lives: Lives, roles: Roles) -> tuple[Array, Array]:
    """Pairs of lives, in order of age, that are on different rows and have one id and one date of installation."""
    units = ids.first_alike[lives.rows]
    is_shared = (np.bincount(units + 1)[units + 1] > 1) & (units >= 0) & ~roles.faults.harmless[lives.rows]
    is_shared &= ~np.isin(units, units[(lives.units > 1) & ~lives.failed])  # the label of a batch
    places = np.flatnonzero(is_shared)
    if not len(places) or (ids.labels and all(map(is_unit, ids.labels))):  # a "Unit" may be that of the ages
        return places[:0], places[:0]
    starts = [roles["installed"]] if "installed" in roles else roles.alike("installed")
    start = starts[0].latest_days[lives.rows] if starts else np.zeros(len(units))
    start = start if roles.scale == "dates" else np.nan_to_num(start)
    order = places[np.lexsort((~lives.failed[places], lives.lower[places], start[places], units[places]))]
    earlier = order[:-1]
    later = order[1:]
    same = (units[earlier] == units[later]) & (start[earlier] == start[later])
    same &= lives.rows[earlier] != lives.rows[later]
    return earlier[same], later[same]


def _follows(earlier: Array, later: Array, lives: Lives) -> Array:
    if lives.entry is None:
        return np.zeros(len(later), bool)
    meets = np.isclose(lives.entry[later], lives.lower[earlier], rtol=TIE, atol=0)
    return meets & (lives.units[earlier] == lives.units[later])


def _shows_histories(found: Contents, earlier: Array, later: Array, lives: Lives) -> bool:
    """Each label's rows meet end to end, or are failures and then one end of the record.

    Under a name such as "Pump" or "Station no.", one such label is enough, and others may end with a failure.
    """
    is_last = ~np.isin(np.arange(len(lives.rows)), earlier)
    are_spells = _follows(earlier, later, lives).all()
    if found.suggests("label"):
        ends = np.count_nonzero(~lives.failed[later])
        return bool(are_spells or (lives.failed[earlier].all() and ends > found.is_about_a_part))
    is_plain = are_spells or np.array_equal(is_last, ~lives.failed)
    return bool(is_plain and is_last[later].sum() >= _SEVERAL and not found.is_about_a_part)


def _ask_about_repeats(ids: Contents, earlier: Array, later: Array, lives: Lives, roles: Roles) -> None:
    where = roles.faults.at(np.unique(lives.rows[[earlier[0], later[0]]]))
    cause = f"Column {ids.title!r} repeats a unit in {len(later):,} row(s), with ages from one start, as at {where}."
    remedy = "If the rows are separate lives, set " + option("ignore", ids.title)
    remedy += with_options(" in place of {id=}. ") if "id" in roles.given else ". "
    if not in_service(lives.state[earlier]).all():
        remedy += "Repeated failures of one unit need " + option("repairs") + ", which skrel does not have yet; "
        remedy += "to fit first failures, keep only the earliest row of each unit."
    else:
        remedy += with_options("If not, keep each unit's last row; or give as {entry=} the age of the row before.")
    roles.faults.ask(cause, remedy)


def _joined(earlier: Array, later: Array, lives: Lives, roles: Roles) -> Lives:
    """Each unit keeps its last row, and the entry of its first."""
    assert lives.entry is not None
    is_first = ~np.isin(earlier, later)
    is_last = ~np.isin(later, earlier)
    unit = np.cumsum(is_first)  # the pairs of a unit stand together
    bad = roles.faults.bad[lives.rows]
    is_spoilt = np.isin(unit, unit[bad[earlier] | bad[later]])
    spoilt = np.isin(np.arange(len(roles.table)), lives.rows[[earlier[is_spoilt], later[is_spoilt]]])
    roles.faults.add(spoilt, "Another row of the same unit cannot be read", "Correct that one.")
    for found in [*roles.by, *roles.disowned]:
        values = found.first_alike[lives.rows]
        if (values[earlier] != values[later]).any():
            remedy = "Leave it out; or set " + option("ignore", roles["id"].title) + " to count each row as a unit."
            roles.faults.ask(f"Column {found.title!r} changes within the life of a unit.", remedy)
    lives.entry[later[is_last]] = lives.entry[earlier[is_first]]
    roles.table.notes.add(f"{is_first.sum():,} unit(s) have several rows, whose last gives their covariates.")
    return lives.take(~np.isin(np.arange(len(lives.rows)), earlier))
