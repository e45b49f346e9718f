"""Choose the layout of a register, and the column for each role in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._column import listed
from ._contents import Contents
from ._guesses import likely_role
from ._status import keys_of
from ._table import Table

#: The options of read_register that name a column.
ROLES = (
    *("time", "lower", "upper", "installed", "ended", "removed", "inspected", "survivor_time", "event", "cause"),
    *("count", "n_failed", "n_survived", "at_risk", "entry", "id", "by"),
)
_TALLIES = ("n_failed", "n_survived", "at_risk")
#: A column that is named in `covariates` has none of these roles.
_DISOWNED = ("event", "count", "ended", "removed", "survivor_time", *_TALLIES)


@dataclass
class Roles:
    """The columns in use, and the rest."""

    layout: str  #: "ages", "intervals" or "dates"
    chosen: dict[str, Contents]
    given: set[str]  #: the roles that options named
    unused: list[Contents] = field(default_factory=list)
    disowned: list[Contents] = field(default_factory=list)

    def __contains__(self, role: str) -> bool:
        return role in self.chosen

    def __getitem__(self, role: str) -> Contents:
        return self.chosen[role]

    @property
    def dates_failures(self) -> bool:
        """Whether the name of the `ended` column says that each of its dates is that of a failure."""
        name = self.chosen["ended"].name if "ended" in self else None
        return name is not None and name.suggests("failure") and not name.suggests("removal", "end")

    @property
    def rows_are_units(self) -> bool:
        """Whether each row has an id of its own, and so is unlikely to stand for several units."""
        return "id" in self and len(self["id"].column.held) >= len(self["id"].column.codes) > 1


def choose_roles(table: Table, options: Mapping[str, Any], has_dates: bool) -> Roles:
    """`has_dates` says that an option, or a log of failures, calls for dates."""
    return _Chooser(table, options).choose(has_dates)


class _Chooser:
    def __init__(self, table: Table, options: Mapping[str, Any]) -> None:
        self.table = table
        self.options = options
        contents = {column: Contents(column) for column in table.columns}
        self.everything = list(contents.values())
        self.chosen = {
            role: contents[table.find(str(options[role]), role)] for role in ROLES if options[role] is not None
        }
        self.given = set(self.chosen)
        self.disowned = [contents[table.find(name, "covariates")] for name in options["covariates"] or []]
        self.guesses = {found: likely_role(found) for found in self.everything}

    def choose(self, has_dates: bool) -> Roles:
        self._take("id", first_will_do=True)
        layout = self._layout(has_dates)
        if layout == "dates":
            self._take_dates()
        elif layout == "intervals":
            self._take_bounds()
        self._take_status(layout)
        if layout == "ages":
            self._take_ages()
        self._take("count")
        if layout != "dates" or not has_dates:
            self._take("entry")
        if layout != "dates":
            self._take_tallies(layout)
            self._take_marks()
        self._fall_back_for_status(layout)
        self._refuse_unsaved_formulas()
        unused = [found for found in self._free() if found not in self.disowned]
        return Roles(layout, self.chosen, self.given, unused, self.disowned)

    def _free(self) -> list[Contents]:
        """A column of labels may have a second role."""
        taken = [found for role, found in self.chosen.items() if role not in ("by", "cause")]
        return [found for found in self.everything if found not in taken]

    def _candidates(self, role: str) -> list[Contents]:
        """Those with a familiar name, if there are any; otherwise those that have a telling one."""
        found = [found for found in self._free() if self.guesses[found] == role]
        found = [one for one in found if role not in _DISOWNED or one not in self.disowned]
        return [one for one in found if one.name.familiar == role] or found

    def _take(self, role: str, candidates: list[Contents] | None = None, first_will_do: bool = False) -> None:
        candidates = self._candidates(role) if candidates is None else candidates
        if role in self.chosen or not candidates:
            return
        if len(candidates) > 1 and not first_will_do:
            names = listed([found.column.name for found in candidates])
            raise ValueError(f"Several columns could be meant: {names}. Set {role}= to one of them.")
        self.chosen[role] = candidates[0]

    def _require(self, role: str, guess: str | None = None) -> None:
        self._take(role)
        self._take(role, self._candidates(guess or role))
        # A column of this name with few good values is still the likeliest, and its errors say what is wrong.
        self._take(role, [found for found in self._free() if found.name.familiar == role])
        if role not in self.chosen:
            raise ValueError(f"A column is missing. Set {role}= to one of {listed(self.table.names)}.")

    def _layout(self, has_dates: bool) -> str:
        own = {"intervals": {"lower", "upper"}, "ages": {"time", "survivor_time"}, "dates": {"installed"}}
        stated = [layout for layout, roles in own.items() if roles & self.given]
        if len(stated) > 1:
            raise ValueError("The options mix ages, intervals and dates. Keep those for one of the three.")
        if stated:
            return stated[0]
        names = {found.name.familiar for found in self._free() if self.guesses[found] == found.name.familiar}
        possible = {
            "intervals": {"lower", "upper"} <= names,
            "ages": "time" in names,
            "dates": bool(self._candidates("installed")),
        }
        has_status = "event" in names or "event" in self.given
        prefers_dates = has_dates or bool({"ended", "removed"} & self.given) or ("ended" in names and not has_status)
        for layout in ("dates", "intervals", "ages") if prefers_dates else possible:
            if possible[layout]:
                return layout
        return self._unfamiliar_layout()

    def _unfamiliar_layout(self) -> str:
        starts = self._candidates("start") + self._candidates("lower")
        ends = self._candidates("end") + self._candidates("upper")
        if starts and ends:
            if self._candidates("event") or "event" in self.given:
                raise ValueError(
                    f"Beside a status, {starts[0].column.name!r} and {ends[0].column.name!r} can be read in two ways. "
                    "Set lower= and upper= if they bound a failure, or entry= and time= if they bound the records."
                )
            return "intervals"
        familiar = {found.name.familiar for found in self._free()}
        if self._candidates("time") or ends or self._two_lists() or "time" in familiar:
            return "ages"
        if "installed" in familiar:
            return "dates"
        raise ValueError(
            f"No column of ages or installation dates was recognised among {listed(self.table.names)}. Set time= or "
            "installed=; or header= if those are not the names."
        )

    def _take_dates(self) -> None:
        self._require("installed")
        ends = [found for found in self._free() if self.guesses[found] == "ended" and found not in self.disowned]
        failures = [found for found in ends if found.name.suggests("failure")]
        self._take("ended", [found for found in failures if found.name.familiar] or failures or None)
        self._take("removed")
        if "ended" in self.chosen and self.chosen["ended"].name.suggests("failure"):
            # Beside the dates of failures, a plain "End date" is that of any removal.
            self._take("removed", [found for found in self._candidates("ended") if not found.name.suggests("failure")])
        if not {"ended", "removed"} & set(self.chosen):
            self._take("ended", [found for found in self.disowned if self.guesses[found] == "ended"])

    def _take_bounds(self) -> None:
        self._require("lower", "start")
        self._require("upper", "end")

    def _take_status(self, layout: str) -> None:
        labels = keys_of(self.options["failed"]) or keys_of(self.options["retired"])
        candidates = self._candidates("event")
        if labels:  # the status is where the user's own words are
            holders = [found for found in self._free() if labels & set(found.labels) and found not in self.disowned]
            named = [found for found in holders if found.name.suggests("status", "failure", "survival", "reason")]
            worded = holders if not any(label.isdecimal() for label in labels) else []
            candidates = [found for found in candidates if found in holders] or named or worded or candidates
        elif layout == "intervals":  # the bounds say who failed
            candidates = [found for found in candidates if found.name.familiar]
        telling = [found for found in candidates if found.name.is_clear]
        self._take("event", telling or candidates)

    def _two_lists(self) -> tuple[Contents, Contents] | None:
        """Such as "Failures" and "Suspensions". With no other ages, their numbers are ages and not counts."""
        lists = [
            [
                found
                for found in self._free()
                if found.name.is_clear and found.name.suggests(hint) and found.holds_numbers
            ]
            for hint in ("failure", "survival")
        ]
        is_a_pair = len(lists[0]) == len(lists[1]) == 1 and lists[0] != lists[1]
        return (lists[0][0], lists[1][0]) if is_a_pair else None

    def _take_ages(self) -> None:
        times = self._candidates("time") or self._candidates("end")
        if "time" not in self.chosen and not times and (lists := self._two_lists()):
            self.chosen["time"], self.chosen["survivor_time"] = lists
            if self.chosen.get("event") in lists:
                del self.chosen["event"]
        at_failure = [found for found in times if found.name.suggests("failure") and not found.column.filled.all()]
        if "time" not in self.chosen and len(times) == 2 and len(at_failure) == 1:
            # "Age at failure" for those that failed, beside "Age" for all.
            self.chosen["time"] = at_failure[0]
        self._require("time", "end")
        others = self._candidates("survivor_time")
        if not self.chosen["time"].column.filled.all() and self.chosen["time"].name.suggests("failure"):
            others = others or [found for found in self._free() if self.guesses[found] == "time"]
        if "event" not in self.chosen or not self.chosen["time"].column.filled.all():
            self._take("survivor_time", others)
        # In Weibull++, "Last inspected" is the lower end of a failure's interval, and is filled for every row.
        if "event" in self.chosen and self.chosen["time"].name.suggests("end"):
            self._take("inspected")

    def _take_tallies(self, layout: str) -> None:
        """A life table has numbers of failures where a register has a status."""
        labels_given = self.options["failed"] is not None or self.options["retired"] is not None
        status = self.chosen.get("event")
        if "n_failed" in self.given and "event" not in self.given:
            self.chosen.pop("event", None)
        elif status is not None and not labels_given and self._counts_failures(status):
            self.chosen["n_failed"] = self.chosen.pop("event")
        elif status is not None and self.guesses[status] == "event" and "event" not in self.given and not labels_given:
            # "Censored" beside "Failures" counts units, even if it never counts more than one.
            if status.name.suggests("survival") and status.holds_whole_numbers and self._candidates("n_failed"):
                self.chosen["n_survived"] = self.chosen.pop("event")
        if "event" in self.chosen or "survivor_time" in self.chosen:
            return
        failures = self._candidates("n_failed")
        others = (
            {"count", *_TALLIES} & set(self.chosen) or self._candidates("n_survived") or self._candidates("at_risk")
        )
        is_histogram = "id" not in self.chosen and all((found.numbers > 0).all() for found in failures)
        if others or layout == "intervals" or is_histogram:
            self._take("n_failed", failures)
        else:
            self._take("event", [found for found in failures if found.holds_flags])
        if "n_failed" in self.chosen:
            survivors = self._candidates("n_survived")
            removals = [found for found in survivors if found.name.suggests("removal")]
            self._take("removed", removals)
            self._take("n_survived", [found for found in survivors if found not in removals])
            self._take("at_risk")
        elif "event" not in self.chosen:
            self._take_second_list()

    def _counts_failures(self, status: Contents) -> bool:
        has_other_tally = "count" in self.chosen or self._candidates("n_survived") or self._candidates("at_risk")
        is_more_than_flags = status.holds_whole_numbers and not status.holds_flags
        return status.name.suggests("failure") and is_more_than_flags and bool(has_other_tally)

    def _take_second_list(self) -> None:
        """Suspensions that are as large as the failure times beside them are times too."""
        ages = self.chosen.get("time")
        if ages is None or not ages.name.suggests("failure") or not ages.holds_numbers:
            return
        typical = np.nanmedian(ages.sampled_numbers)
        lists = [found for found in self._candidates("n_survived") if np.nanmin(found.numbers) > typical / 4]
        self._take("survivor_time", lists)

    def _take_marks(self) -> None:
        """Beside ages, a date of failure or removal still tells which units left."""
        if "n_failed" in self.chosen or "survivor_time" in self.chosen:
            return
        dated = [found for found in self._candidates("ended") if found.name.suggests("failure") and not found.is_empty]
        self._take("ended", dated, first_will_do=True)
        self._take("removed", first_will_do=True)

    def _fall_back_for_status(self, layout: str) -> None:
        """If nothing else tells the failures, a column that is named as a status is one, whatever its words."""
        labels_given = self.options["failed"] is not None or self.options["retired"] is not None
        ended = self.chosen.get("ended")
        tells = ended is not None and (ended.name.suggests("failure") or "ended" in self.given)
        tells = tells or layout == "intervals" or bool({"n_failed", "survivor_time", "cause"} & set(self.chosen))
        tells = tells or self.options["failures"] is not None or self.options["all_failed"]
        if tells and not labels_given:
            return
        named = [found for found in self._free() if found.name.familiar == "event" and not found.holds_places]
        self._take("event", [found for found in named if found.could_be_status or found not in self.disowned])
        if labels_given and "event" not in self.chosen:
            raise ValueError(
                f"No column holds the status values that were given. Set event= to one of {listed(self.table.names)}."
            )

    def _refuse_unsaved_formulas(self) -> None:
        for found in self.everything:
            could_matter = (
                found.name.suggests("status", "failure", "removal", "survival") and found not in self.disowned
            )
            if found.has_unsaved_formulas and (found in self.chosen.values() or could_matter):
                rows = found.column.spread(found.column.matching(r"^=\(no saved"))
                raise ValueError(
                    f"Column {found.column.name!r} has {rows.sum()} formula(s) with no saved value, the first at line "
                    f"{self.table.lines[rows.argmax()]}. Open the workbook in a spreadsheet, and save it again."
                )
