"""Read the one column of group labels."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from ..._data.checks import refuse_rows
from ..._data.columns import column_names, columns_of, shape_of
from ..._data.types import Array


def read_labels(X: Any) -> Array:
    """As objects, from a table with one column or from a flat list."""
    shape = shape_of(X)
    if len(shape) not in (1, 2) or shape[1:] not in ((), (1,)):
        raise ValueError(
            f"X must be one column of group labels, but has shape {shape}. Pass a list of labels or frame[[name]]. "
            "To group by several columns, join them into one label first, or make a Series of tuples."
        )
    if len(shape) == 2 or column_names(X) is not None:
        values = columns_of(X)[0].values
    else:
        values = X.astype(object).to_numpy() if isinstance(X, pd.Series) else X
    labels = pd.Series(values).astype(object).to_numpy() if _is_dated(values) else np.asarray(values, object)
    codes, distinct = pd.factorize(labels)
    is_blank = np.array([isinstance(label, str) and not label.strip() for label in distinct] + [True])
    remedy = "Give such units a label of their own, such as 'unknown', or leave them out."
    refuse_rows(is_blank[codes], "The group label is missing", remedy)
    return labels


def _is_dated(values: Any) -> bool:
    """As plain objects, NumPy's dates would turn into numbers of ticks."""
    return isinstance(values, np.ndarray) and values.dtype.kind in "mM"


def sorted_groups(labels: Array) -> tuple[Array, Array]:
    """The distinct labels in an order that does not depend on that of the rows, and each row's place in it."""
    codes, distinct = pd.factorize(labels)
    try:
        order = sorted(range(len(distinct)), key=distinct.__getitem__)
    except TypeError:  # labels of several types
        order = sorted(range(len(distinct)), key=lambda place: repr(distinct[place]))
    return distinct[order], np.argsort(order)[codes]


def rows_of(labels: Array, groups: Array) -> Array:
    """The model's row for each label: from 1 for the fitted groups, and then one for each label that is new."""
    distinct, codes = sorted_groups(labels)
    known = {label: place for place, label in enumerate(groups.tolist())}
    new = [label for label in distinct.tolist() if label not in known]
    _refuse_other_kind(new, groups.tolist())
    known |= {label: len(groups) + place for place, label in enumerate(new)}
    return np.array([known[label] + 1 for label in distinct.tolist()], int)[codes]


def _refuse_other_kind(new: list[Any], groups: list[Any]) -> None:
    """A new group is a plausible answer, and so would hide these two slips."""
    spelt = {_looks(label): label for label in groups}
    for label in new:
        if (alike := spelt.get(_looks(label))) is not None:
            raise ValueError(f"The label {label!r} is new, but looks like the fitted {alike!r}. Write it in that way.")
    if any(isinstance(label, numbers.Real) for label in new) and all(isinstance(label, str) for label in groups):
        raise ValueError(
            "X holds numbers, but the groups have text labels. X gives each unit's group; for the reliability at given "
            "times, call predict_life(X).reliability(times)."
        )


def _looks(label: Any) -> str:
    """The label without its type: 1.0 looks like "1", and a date like its midnight."""
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if isinstance(label, float | np.floating):
        return str(int(label)) if float(label).is_integer() else f"{label:.6g}"  # as many digits as a float32 has
    return str(label).strip().casefold().removesuffix(" 00:00:00")
