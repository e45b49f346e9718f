"""Recognise the columns of a register by their names."""

import re
from collections.abc import Mapping

#: Words for units of time or use, and the name by which each is reported.
_UNITS = {
    word: spellings.split()[0]
    for spellings in (
        "years year yrs yr y",
        "months month",
        "weeks",
        "days day d",
        "hours hour hrs hr h",
        "minutes min",
        "seconds sec",
        "cycles",
        "operations",
        "km",
        "miles",
    )
    for word in spellings.split()
}
_FILLERS = {"in", "of", "at", "on", "the", "to"}

#: Names that say outright that a date is that of a failure.
FAILURE_DATES = (
    "failure date, date failure, fail date, failed date, date failed, failure year, year failure, year failed, "
    "fail year, failed year"
)
_ROLES = {
    "time": "age, time, duration, life, lifetime, service, service age, service life, service time, time service, "
    "operating, operating time, running time, time failure, failure time, failure age, age failure, ttf, exit age",
    "event": "event, status, state, failed, failure, fail, has failed, is failed, outcome, event "
    "observed, failure flag",
    "entry": "entry, entry age, age entry, entry time, truncation age",
    "count": "count, counts, quantity, qty, units, number units, n units, unit count",
    "lower": "lower, lower age, age lower, lower bound, interval start",
    "upper": "upper, upper age, age upper, upper bound, interval end",
    "id": "id, unit, unit id, unit no, unit number, asset, asset id, asset no, asset number, asset tag, serial, "
    "serial no, serial number, equipment id, tag",
    "installed": "installed, install date, installed date, installation, installation date, date installed, date "
    "installation, install year, installed year, installation year, year installed, year installation, commissioned, "
    "commission date, commissioning date, date commissioned, commissioning year, year commissioned, service date, "
    "start date, energised, energized",
    "ended": f"{FAILURE_DATES}, ended, end, end date, date ended, end year, exit date, out service date",
    "removed": "removed, removal date, removed date, date removed, removal year, year removed, retired, retired date, "
    "retirement date, date retired, retirement year, year retired, decommissioned, decommission date, "
    "decommissioning date",
}
_KNOWN = {name: role for role, names in _ROLES.items() for name in names.split(", ")}
ROLES = (*_ROLES, "inspected", "by")


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def plain_name(name: str) -> str:
    return " ".join(word for word in _words(re.sub(r"[(\[].*", "", name)) if word not in _FILLERS)


def role_of(name: str) -> str | None:
    """What a column of this name obviously holds."""
    plain = plain_name(name)
    if _words(name) in (["failed", "on"], ["failed", "at"]):
        return "ended"
    if plain in _KNOWN or plain.replace(" ", "") in _SQUEEZED:
        return _KNOWN.get(plain) or _SQUEEZED[plain.replace(" ", "")]
    bare = " ".join(word for word in plain.split() if word not in _UNITS)
    if not bare:  # "hours" is an age, but "year" or "day" may be a date
        return "time" if _UNITS.get(plain) == plain or plain == "hrs" else None
    return (
        role if (role := _KNOWN.get(bare)) in ("time", "entry", "lower", "upper") and plain != "service year" else None
    )


_SQUEEZED = {name.replace(" ", ""): role for name, role in _KNOWN.items()}


def unit_of(name: str) -> str | None:
    return next((_UNITS[word] for word in _words(name) if word in _UNITS), None)


def same_name(first: str, second: str) -> bool:
    return first.casefold() == second.casefold() or _words(first) == _words(second) != []


def find_column(names: list[str], wanted: str, option: str) -> str:
    matches = [name for name in names if name == wanted] or [name for name in names if same_name(name, wanted)]
    if len(matches) != 1:
        problem = "Several columns are named" if matches else "There is no column"
        raise ValueError(
            f"{problem} {wanted!r}. Set {option}= to one of {listed(names)}, each of which must be unique."
        )
    return matches[0]


def listed(values: list[str]) -> str:
    return ", ".join(f"{value!r:.40}" for value in values[:30]) + ", ..." * (len(values) > 30)


def choose_columns(names: list[str], given: Mapping[str, str], has_dates: bool) -> dict[str, str]:
    """The column for each role in use. `has_dates` says that a date option was set."""
    chosen = {role: find_column(names, name, role) for role, name in given.items()}
    free = [name for name in names if name not in chosen.values() or name == chosen.get("by")]
    found = {role: [name for name in free if role_of(name) == role] for role in _ROLES}
    layouts = {"interval": ("lower", "upper"), "age": ("time",), "date": ("installed", "ended", "removed", "inspected")}
    stated = [layout for layout, roles in layouts.items() if any(role in chosen for role in roles)]
    if len(stated) > 1:
        raise ValueError(
            "Give ages with time=, or intervals with lower= and upper=, or dates with installed=; not a mix."
        )
    possible = {"interval": found["lower"] and found["upper"], "age": found["time"], "date": found["installed"]}
    order = ("date", "interval", "age") if has_dates or (found["ended"] and not found["event"]) else layouts
    layout = next(iter(stated or [layout for layout in order if possible[layout]]), None)
    if layout is None:
        raise ValueError(
            f"No column of ages or installation dates was recognised among {listed(names)}. Set time= or installed=."
        )
    extras = ["event", "count", "id"] + ["entry"] * (layout != "date" or not has_dates)
    for role in [*layouts[layout], *extras]:
        if role not in chosen and (candidates := found.get(role)):
            if len(candidates) > 1 and role != "id":
                raise ValueError(f"Several columns could be meant: {listed(candidates)}. Set {role}= to one of them.")
            chosen[role] = candidates[0]
    for role in layouts[layout][: 2 if layout == "interval" else 1]:
        if role not in chosen:
            raise ValueError(f"A column is missing. Set {role}= to one of {listed(names)}.")
    return chosen
