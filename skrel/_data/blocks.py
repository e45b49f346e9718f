"""Work on long columns a block of rows at a time, so that a row costs as little in ten million as in one."""

from collections.abc import Callable, Iterator

import numpy as np

from .types import Array

#: A few temporary columns of this length stay in cache. Longer ones are fetched from memory at every operation.
BLOCK_ROWS = 1 << 14


def row_blocks(length: int) -> Iterator[slice]:
    return (slice(start, start + BLOCK_ROWS) for start in range(0, length, BLOCK_ROWS))


def in_blocks(function: Callable[..., Array], *columns: Array) -> Array:
    """``function(*columns)``, for a function that treats each row alone."""
    length = len(columns[0])
    if length <= BLOCK_ROWS:
        return function(*columns)
    result = np.empty(length, function(*(column[:0] for column in columns)).dtype)
    for rows in row_blocks(length):
        result[rows] = function(*(column[rows] for column in columns))
    return result
