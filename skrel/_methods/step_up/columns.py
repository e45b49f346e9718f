"""Find start, step and hold among the columns of a frame."""

import re
from itertools import permutations
from typing import Any

ROLES = ("start", "step", "hold")


def order_by_name(names: list[Any]) -> tuple[int, ...] | None:
    """The positions of start, step and hold, if each can be found in just one way as a word of a name."""
    words = [{word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))} for name in names]
    orders = [order for order in permutations(range(3)) if all(role in words[i] for role, i in zip(ROLES, order))]
    return orders[0] if len(orders) == 1 else None
