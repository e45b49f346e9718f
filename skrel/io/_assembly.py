"""The steps of a read, in order: open, choose columns, work out lives, check them, and leave out bad rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .._data.types import Array
from ..exceptions import InputError
from ._formats.files import open_tables
from ._formats.sheets import check_other_sheets
from ._lives.ages import AgeReader
from ._lives.end_states import EndStates
from ._lives.histories import Histories
from ._lives.labels import covariate_frame, read_causes, read_ids, read_labels, refuse_groups_by_fate
from ._lives.lives import Lives
from ._lives.log import Log
from ._lives.plausibility import check_ages_against_dates, note_stray_ages
from ._lives.timeline import Timeline
from ._lives.totals import refuse_totals
from ._options import Options
from ._roles.choosing import choose_roles
from ._roles.survivors import refuse_assuming_failure
from ._roles.unused_columns import UnusedColumnChecks
from ._values.column import listed
from ._values.status import RUNNING, UNKNOWN, in_service


class Assembly:
    def __init__(self, options: Options) -> None:
        self.options = options
        self.table, log = open_tables(options)
        self.log = None if log is None else Log(log, options)
        pa.default_memory_pool().release_unused()  # the parser's buffers, before the next steps need the room
        self.logged_causes = self._claim_options_for_log()
        has_date_option = options.as_of is not None or options.observed_since is not None
        self.roles = choose_roles(self.table, self.options, has_date_option or bool(self.log and self.log.holds_dates))
        self.table.choices |= {role: found.column.name for role, found in self.roles.chosen.items()}
        self.not_yet_installed = np.zeros(len(self.table), bool)

    def parts(self) -> dict[str, Any]:
        """The fields of a Register."""
        table = self.table
        roles = self.roles
        refuse_totals(table, roles, self.options.all_failed)
        if self.log is not None:
            self.log.join(table, roles["id"].column if "id" in roles else None)
        lives = self._from_dates() if roles.layout == "dates" else self._from_ages()
        check_other_sheets(table, self.options, bool(in_service(lives.state).any()), bool(lives.failed.any()))
        self._add_causes(lives)
        lives.check(table.faults)
        lives, skipped = self._without_bad_rows(lives)
        if "by" in roles:
            refuse_groups_by_fate(roles["by"], lives, lives.cause is not None)
        note_stray_ages(table, lives)
        pa.default_memory_pool().release_unused()
        parts = {
            "target": lives.as_target(),
            "ids": read_ids(table, roles["id"].column if "id" in roles else None, lives.rows),
            "in_service": in_service(lives.state),
            "groups": read_labels(roles["by"].column, table.notes)[lives.rows] if "by" in roles else None,
            "time_unit": lives.unit,
            "age_now": lives.age_now,
            "skipped": skipped,
        }
        parts["columns"] = dict.fromkeys(table.names, "") | {
            found.column.name: role for role, found in roles.chosen.items()
        }
        return parts | {"covariates": self._covariates(lives.rows), "choices": table.choices, "notes": table.notes[:]}

    def _claim_options_for_log(self) -> Array | None:
        """Take out of the options those that name the log's columns. Returns its causes, if it has them."""
        if self.log is None:
            return None
        options = self.options
        log = self.log.table

        def is_in_log_only(name: str | None) -> bool:
            return name is not None and bool(log.named(name)) and not self.table.named(name)

        if options.covariates:
            self.options = replace(
                options, covariates=tuple(name for name in options.covariates if not is_in_log_only(name))
            )
        if is_in_log_only(options.ended):
            self.options = replace(self.options, ended=None)
        if is_in_log_only(options.id):
            self.options = replace(self.options, id=None)
        if options.cause is None or not is_in_log_only(options.cause):
            return None
        column = log.find(options.cause, "cause")
        self.options = replace(self.options, cause=None)
        self.table.choices["cause"] = column.name
        return read_causes(column, self.table.notes)

    def _from_dates(self) -> Lives:
        timeline = Timeline(self.table, self.roles, self.options, self.log)
        end_states = EndStates(self.table, self.roles, self.options, timeline, self.log)
        stated_running = (end_states.state == RUNNING) & ("event" in self.roles)
        UnusedColumnChecks(self.roles, self.options, end_states.state, stated_running).refuse()
        histories = Histories(self.table, self.roles, self.options, end_states)
        self.not_yet_installed = histories.not_yet_installed
        return histories.lives()

    def _from_ages(self) -> Lives:
        reader = AgeReader(self.table, self.roles, self.options, self.log)
        lives = reader.read()
        if reader.assumes_failure and not self.options.all_failed:
            refuse_assuming_failure(self.roles)
        state = np.full(len(self.table), UNKNOWN)
        state[lives.rows[::-1]] = lives.state[::-1]  # where a row gives several lives, the first
        UnusedColumnChecks(self.roles, self.options, state, state == RUNNING).refuse()
        check_ages_against_dates(self.table, self.roles, lives)
        return lives

    def _add_causes(self, lives: Lives) -> None:
        if self.log is not None and self.logged_causes is not None:
            causes = np.append(self.logged_causes, np.array(None))[self.log.first]
        elif "cause" in self.roles:
            causes = read_causes(self.roles["cause"].column, self.table.notes)
        else:
            return
        lives.cause = causes[lives.rows]
        unexplained = np.isin(np.arange(len(self.table)), lives.rows[lives.failed & pd.isna(lives.cause)])
        self.table.faults.add(unexplained, "A failure has no cause", "Write one, such as 'unknown'.")
        good = lives.failed & ~self.table.faults.bad[lives.rows]
        tally = pd.Series(lives.units[good]).groupby(lives.cause[good]).sum().sort_values(ascending=False)
        if len(tally):
            counts = ", ".join(f"{cause!r:.40} {count:g}" for cause, count in tally.iloc[:30].items())
            self.table.notes.add(f"Failures by cause: {counts}.")

    def _without_bad_rows(self, lives: Lives) -> tuple[Lives, pd.DataFrame]:
        faults = self.table.faults
        if faults.found or faults.questions:
            consequence = _consequence(lives.take(faults.bad[lives.rows] & ~faults.harmless[lives.rows]))
            if not (self.options.skip_bad_rows and faults.skippable) or faults.bad.all() or faults.questions:
                raise faults.error(consequence)
            self.table.notes.add(f"{faults.bad.sum():,} bad row(s) were left out. {consequence}")
        faults.add(self.not_yet_installed, "The unit was installed after the as-of date", "")
        if faults.bad.all():
            raise InputError("Every unit was installed after the as-of date.", "Check that date.")
        lives = lives.take(~faults.bad[lives.rows])
        if not len(lives.rows):
            raise InputError("Every count is 0.", "The file needs at least one unit.")
        return lives, faults.as_frame()

    def _covariates(self, rows: Array) -> pd.DataFrame:
        roles = self.roles
        in_use = [found.column for role, found in roles.chosen.items() if role != "by"]
        others = [column for column in self.table.columns if column not in in_use]
        unused = [column.name for column in others if not ("by" in roles and column is roles["by"].column)]
        if unused:
            self.table.notes.add(f"Columns that were not used for the lives: {listed(unused, 100)}.")
        if self.options.covariates is not None:
            others = list(dict.fromkeys(found.column for found in roles.disowned))
        elif "by" in roles and roles["by"].column not in others:
            others.append(roles["by"].column)
        return covariate_frame(self.table, others, rows)


def _consequence(left_out: Lives) -> str:
    """What leaving these lives out does to the fit."""
    if not len(left_out.rows):
        return "That does not bias the lives."
    units = np.where(np.isfinite(left_out.units) & (left_out.units >= 0), left_out.units, 1)
    failures = units[left_out.failed].sum()
    survivors = units[~left_out.failed & (left_out.state != UNKNOWN)].sum()
    unknown = units[left_out.state == UNKNOWN].sum()
    text = f"They hold {failures:g} failure(s)" + (", and leaving those out lengthens the lives" if failures else "")
    if survivors:
        text += f"; {survivors:g} unit(s) that did not fail, and leaving those out shortens the lives"
    if unknown:
        text += f"; {unknown:g} unit(s) of unknown status"
    return f"{text}."
