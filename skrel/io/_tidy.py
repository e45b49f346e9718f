"""A register as it was understood, saved in a layout whose header gives every column its role."""

import csv
import io
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from .._data.output import as_cell, from_cell, write_whole
from .._data.target import make_interval_target, make_target
from ._formats.grid import MOST_BYTES
from ._options import Options

if TYPE_CHECKING:
    from ._register import Register

#: By role, in order; {} is for the unit of time. No other file is likely to begin with the first title.
_TITLES = {
    "id": "Name as read",
    "time": "Age{}",
    "lower": "Lower age{}",
    "upper": "Upper age{}",
    "entry": "Entry age{}",
    "event": "Status",
    "count": "Count",
    "cause": "Cause",
    "by": "Group",
    "age_now": "Since installation{}",
}
_TEXTS = ("id", "event", "cause", "by")
_STATUSES = np.array(["Failed", "In service", "Retired"], object)
_LONGEST_HEADER = 1000


def _titles(unit: str | None) -> dict[str, str]:
    return {role: title.format(f" ({unit})" if unit else "") for role, title in _TITLES.items()}


def tidy_frame(register: "Register") -> pd.DataFrame:
    target = register.target
    columns: dict[str, Any] = {name: target[name] for name in target.dtype.names or ()}
    columns["event"] = _STATUSES[register.in_service + 2 * register.retired]
    columns |= {"id": register.ids, "by": register.groups, "age_now": register.age_now}
    if "upper" in columns:
        columns["upper"] = np.where(np.isinf(columns["upper"]), np.nan, columns["upper"])
    titles = _titles(register.time_unit)
    return pd.DataFrame({title: columns[role] for role, title in titles.items() if columns.get(role) is not None})


def write_tidy(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    texts = [_TITLES[role] for role in _TEXTS if _TITLES[role] in frame]
    cells = frame.assign(**{title: frame[title].map(lambda text: as_cell(str(text)), "ignore") for title in texts})
    # Quotes keep a label in one cell, whichever delimiter a spreadsheet expects.
    text = ",".join(frame) + "\r\n"
    text += cells.to_csv(header=False, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\r\n")
    write_whole(path, text if text.isascii() else "\ufeff" + text)  # by which a spreadsheet knows UTF-8


def _header(options: Options) -> tuple[dict[str, str], str | None]:
    """The title of each role in a tidy file, and the unit of time. Nothing for any other source."""
    if not (isinstance(options.path, str | os.PathLike) and os.path.isfile(options.path)):
        return {}, None
    with open(options.path, encoding="utf-8-sig", errors="replace") as file:
        titles = re.split("[,;\t]", file.readline(_LONGEST_HEADER).strip().replace('"', ""))
    unit = "".join(titles[1:2]).partition("(")[2].removesuffix(")") or None
    roles = {title: role for role, title in _titles(unit).items()}
    if titles[0] != _TITLES["id"] or not set(titles) <= set(roles):
        return {}, None
    return {roles[title]: title for title in titles}, unit


def read_tidy(options: Options) -> dict[str, Any] | None:
    """The fields of a Register, with nothing guessed. None unless it is a sound tidy file, and no option is given."""
    titles, unit = _header(options)
    if not titles or options.failures is not None:
        return None
    if replace(options, covariates=options.covariates or None) != Options(options.path):
        return None
    path = Path(os.fspath(options.path))
    types = {title: pa.string() if role in _TEXTS else pa.float64() for role, title in titles.items()}
    try:
        if path.stat().st_size > MOST_BYTES:
            return None
        content = path.read_bytes()
        table = pyarrow.csv.read_csv(
            io.BytesIO(content), convert_options=pyarrow.csv.ConvertOptions(column_types=types)
        )
        if not 0 < len(table) == content.count(b"\n") - 1:  # a stray quote would swallow lines
            return None
        fields = _fields({role: table[title].to_numpy() for role, title in titles.items()})
    except (ValueError, KeyError):  # it was edited, and the ordinary reader can say what is wrong
        return None
    return fields | {
        "covariates": pd.DataFrame(np.empty((len(table), 0))),
        "time_unit": unit,
        "choices": {role: title for role, title in titles.items() if role != "age_now"},
        "notes": [],
        "columns": {title: role for role, title in titles.items()},
    }


def _fields(columns: dict[str, Any]) -> dict[str, Any]:
    for role in columns.keys() & _TEXTS:
        columns[role] = np.array([from_cell(cell) for cell in columns[role]], object)
    failed, in_service, retired = columns["event"] == _STATUSES[:, None]
    extras = {role: columns.get(role) for role in ("entry", "count", "cause")}
    if "time" in columns:
        target = make_target(columns["time"], failed, **extras)
    else:
        target = make_interval_target(columns["lower"], columns["upper"], **extras)
    has_upper = np.isfinite(columns["upper"]) if "upper" in columns else failed
    is_sound = (failed | in_service | retired) & (has_upper == failed) & np.isfinite(columns.get("age_now", 0))
    if not is_sound.all():
        raise ValueError
    labels = {"ids": columns["id"], "groups": columns.get("by")}
    return {"target": target, "in_service": in_service, "age_now": columns.get("age_now"), **labels}


def with_tidy_roles(options: Options) -> Options:
    """With options, or once edited, a tidy file is read as any other. It keeps its groups and causes all the same."""
    titles, _ = _header(options)
    free = {role: title for role, title in titles.items() if title not in (*options.ignore, *options.columns.values())}
    return replace(
        options,
        by=options.by or ((free["by"],) if "by" in free else ()),
        cause=options.cause or free.get("cause"),
        ignore=options.ignore + ((free["age_now"],) if "age_now" in free else ()),
    )
