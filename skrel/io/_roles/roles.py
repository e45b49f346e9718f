"""The column for each role, and the means of picking them."""

from ..._data.checks import option, with_options
from ...exceptions import InputError
from .._formats.table import Table
from .._options import Options
from .._values.column import listed
from .contents import Contents
from .guesses import likely_role

TALLIES = ("n_failed", "n_survived", "at_risk")
#: A column that is named in `covariates` has none of these roles.
_DISOWNED = ("event", "count", "ended", "removed", "survivor_time", *TALLIES)


class Roles:
    """It starts with the columns that the options name. `_choosing` and `_age_roles` pick the rest."""

    layout: str  #: "ages", "intervals" or "dates"

    def __init__(self, table: Table, options: Options) -> None:
        self.names = table.names
        contents = {column: Contents(column) for column in table.columns}
        self.everything = list(contents.values())
        named = options.columns | ({"by": options.by[0]} if options.by else {})
        self.chosen = {role: contents[table.find(name, role)] for role, name in named.items()}
        self.given = set(named)
        self.disowned = [contents[table.find(name, "covariates")] for name in options.covariates or []]
        self.guesses = {found: likely_role(found) for found in self.everything}

    def __contains__(self, role: str) -> bool:
        return role in self.chosen

    def __getitem__(self, role: str) -> Contents:
        return self.chosen[role]

    def has_any(self, *roles: str) -> bool:
        return any(role in self.chosen for role in roles)

    @property
    def free(self) -> list[Contents]:
        """Those that can still take a role, which a column of labels can."""
        taken = [found for role, found in self.chosen.items() if role not in ("by", "cause")]
        return [found for found in self.everything if found not in taken]

    @property
    def unused(self) -> list[Contents]:
        """Those that nothing has accounted for."""
        return [found for found in self.free if found not in self.disowned]

    @property
    def dates_failures(self) -> bool:
        """Whether the name of the `ended` column says that each of its dates is that of a failure."""
        name = self["ended"].name if "ended" in self else None
        return name is not None and name.suggests("failure") and not name.suggests("removal", "end")

    @property
    def rows_are_units(self) -> bool:
        """Whether each row has an id of its own, and so is unlikely to stand for several units."""
        return "id" in self and len(self["id"].column.held) >= len(self["id"].column.codes) > 1

    def guessed(self, role: str) -> list[Contents]:
        pool = self.unused if role in _DISOWNED else self.free
        return [found for found in pool if self.guesses[found] == role]

    def candidates(self, role: str) -> list[Contents]:
        """Those with a familiar name, if there are any; otherwise those that have a telling one."""
        guessed = self.guessed(role)
        return [found for found in guessed if found.name.familiar == role] or guessed

    def take(self, role: str, candidates: list[Contents] | None = None) -> None:
        """Give an open role to the one candidate, if there is one."""
        candidates = self.candidates(role) if candidates is None else candidates
        if role in self or not candidates:
            return
        if len(candidates) > 1:
            names = listed([found.column.name for found in candidates])
            raise InputError(
                f"Several columns could be meant: {names}.", with_options("Set {} to one of them.", option(role))
            )
        self.chosen[role] = candidates[0]

    def require(self, role: str, second_choice: str | None = None) -> None:
        self.take(role)
        self.take(role, self.candidates(second_choice or role))
        # A column of this name with few good values is still the likeliest, and its errors say what is wrong.
        self.take(role, [found for found in self.free if found.name.familiar == role])
        if role not in self:
            raise InputError(
                "A column is missing.", with_options("Set {} to one of {}.", option(role), listed(self.names))
            )
