"""The register reader."""

import datetime
import os
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from .._data.checks import RowError, as_option
from .._data.types import Array, Labels
from ._dates import ORDERS
from ._files import readings
from ._lives import LifeReader
from ._names import ROLES, choose_columns, find_column, role_of, same_name
from ._numbers import is_blank, read_numbers
from ._table import Table, as_text, read_table


@dataclass(frozen=True)
class Register:
    """What `read_register` found. Arrays have one entry for each row of the file, unless they say otherwise.

    Attributes
    ----------
    target : structured ndarray
        The `y` to fit.
    covariates : DataFrame
        The other columns, as numbers where they plainly are, and as text otherwise.
    ids : ndarray of str
        From the id column, or "line 12" without one.
    in_service : ndarray of bool
        Neither failed nor retired.
    groups : ndarray of str, or None
        The labels of the `by` column.
    time_unit : str or None
        Of the ages: "years" if they come from dates, or what the name of their column says.
    choices : dict of str
        The columns, status words and formats that were used.
    notes : list of str
        Anything that was skipped or assumed.
    """

    target: Array
    covariates: pd.DataFrame
    ids: Array
    in_service: Array
    groups: Array | None
    time_unit: str | None
    choices: dict[str, str]
    notes: list[str]

    @property
    def ages(self) -> Array:
        """The ages of the rows in service only."""
        return self.target["time" if "time" in (self.target.dtype.names or ()) else "lower"][self.in_service]

    @property
    def counts(self) -> Array:
        """The numbers of units in the rows in service only."""
        return (
            self.target["count"][self.in_service]
            if "count" in (self.target.dtype.names or ())
            else np.ones(len(self.ages))
        )


def read_register(
    path: str | os.PathLike[str],
    *,
    time: str | None = None,
    event: str | None = None,
    failed: Labels | None = None,
    retired: Labels | None = None,
    all_failed: bool = False,
    entry: str | None = None,
    count: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    installed: str | None = None,
    ended: str | None = None,
    removed: str | None = None,
    inspected: str | None = None,
    as_of: str | float | datetime.date | np.datetime64 | None = None,
    observed_since: str | float | datetime.date | np.datetime64 | None = None,
    id: str | None = None,
    by: str | None = None,
    covariates: Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Register:
    """Read a register of units from a CSV, TSV or xlsx file.

    Obvious column names and status words are recognised in any letter case, so most files need few options.
    The limits are 10 million lines and 1 GiB, which for a workbook is its unpacked size.

    Parameters
    ----------
    path : path-like
        The file.
    time, event : str, optional
        The columns of age, and of status.
    failed, retired : label or list of labels, optional
        The status values that mean failure, and removal without failure. With `failed`, others mean no failure.
    all_failed : bool, default=False
        Confirm that a file with no status column holds only failures.
    entry, count : str, optional
        The columns of age when records began, and of the number of units in a row.
    lower, upper : str, optional
        In place of `time`, the columns of the ages between which a unit failed.
    installed, ended, removed : str, optional
        In place of `time`, columns of dates or years: of installation, of failure (or of any end, if there is a
        status), and of removal without failure. Ages are then in years of 365.25 days.
    inspected : str, optional
        The column of dates on which a failed unit was last found working, if `ended` is only when it was found.
    as_of, observed_since : date, str or year, optional
        The dates up to which, and from which, the register is complete. A plain year means its first day.
    id, by : str, optional
        The columns of unit ids, and of group labels.
    covariates : list of str, optional
        The columns to return as covariates. By default, all that have no other use.
    sheet, encoding, delimiter : str, optional
        How to open the file, where that cannot be detected.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.
    date_order : {"dmy", "mdy", "ymd"}, optional
        Where the dates do not show it.

    Returns
    -------
    Register
        With the target, the units in service, and a record of what was chosen.

    Raises
    ------
    ValueError
        Naming the cause, the line in the file, and the option that settles it.
    """
    options = dict(locals())
    for name, allowed in (("decimal", ".,"), ("date_order", ORDERS)):
        if options[name] is not None:
            as_option(options[name], name, list(allowed))
    given = {role: str(options[role]) for role in ROLES if options[role] is not None}

    def is_wanted(name: str) -> bool:
        return role_of(name) is not None or any(same_name(name, wanted) for wanted in given.values())

    table = read_table(readings(Path(path), encoding, delimiter, sheet), is_wanted)
    columns = choose_columns(table.names, given, as_of is not None or observed_since is not None)
    table.choices |= columns
    try:
        target, in_service, unit = LifeReader(table, columns, options).read()
    except RowError as error:
        raise ValueError(error.at(f"line {table.lines[error.row]}")) from None
    if covariates is None:
        covariates = list(
            dict.fromkeys(name for name in table.names if name not in columns.values() or name == columns.get("by"))
        )
    else:
        covariates = [
            find_column(table.names, name, "covariates")
            for name in ([covariates] if isinstance(covariates, str) else covariates)
        ]
    frame = pd.DataFrame({name: _covariate(table, name) for name in covariates}, index=pd.RangeIndex(len(target)))
    groups = _labels(table, columns["by"]) if "by" in columns else None
    return Register(target, frame, _ids(table, columns.get("id")), in_service, groups, unit, table.choices, table.notes)


def _covariate(table: Table, name: str) -> Array:
    column = table.column(name)
    for decimal in dict.fromkeys([table.choices.get("decimal"), None]):
        try:
            return read_numbers([column], decimal, table.choices.get("delimiter"))[0][0]
        except ValueError:
            continue
    return np.where(column.spread(list(map(is_blank, column.values))), np.array(None), _labels(table, name))


def _ids(table: Table, name: str | None) -> Array:
    if name is None:
        return np.array([f"line {line}" for line in table.lines.tolist()], object)
    ids = table.column(name).text
    if (repeats := pd.Index(ids).duplicated()).any():
        line = table.lines[repeats.argmax()]
        table.notes.append(
            f"{repeats.sum()} row(s) repeat an id, the first at line {line}. Each counts as another unit."
        )
    return ids


def _labels(table: Table, name: str) -> Array:
    """Text in which spellings that differ only in case, width or a final full stop are the commonest one."""
    column = table.column(name)
    commonest = dict[str, str]()
    spellings = [as_text(value) for value in column.values]
    keys = [unicodedata.normalize("NFKC", spelling).casefold().rstrip(".") for spelling in spellings]
    for place in np.argsort(-np.bincount(column.codes), kind="stable").tolist():
        commonest.setdefault(keys[place], spellings[place])
    if changed := [(spelling, commonest[key]) for spelling, key in zip(spellings, keys) if spelling != commonest[key]]:
        note = (
            f"In {name!r}, {len(changed)} variant spelling(s) were merged, such as {changed[0][0]!r} into "
            f"{changed[0][1]!r}."
        )
        table.notes += [note] * (note not in table.notes)
    return column.spread([commonest[key] for key in keys], object)
