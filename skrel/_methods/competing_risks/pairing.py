"""Join the scenarios of independent models, by pairing them at random."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._data.types import Array
from ..._life.contract import Scenarios
from ..._life.curves import Curves
from ..._life.sums import SumCurves


@dataclass
class Dealt(Curves):
    """Curves whose scenarios are repeated and shuffled. Scenario `i` is the original `slots[i] % size`."""

    original: Curves
    size: int
    slots: Array

    def _call(self, method: Callable[[Array | None, Array], Array], age: Array | None, at: Array) -> Array:
        if np.shape(at)[-1:] != (len(self.slots),):
            values = method(age, at)
            return np.broadcast_to(values, (*values.shape[:-1], self.size))[..., self.slots % self.size]
        # Each scenario has an argument of its own. The repeats go on a first axis, which the original broadcasts.
        repeats = self.slots.max() // self.size + 1
        undealt = np.ones((*at.shape[:-1], repeats * self.size))
        undealt[..., self.slots] = at
        values = method(age, np.moveaxis(undealt.reshape(*at.shape[:-1], repeats, self.size), -2, 0))
        return np.moveaxis(values, 0, -2).reshape(*values.shape[1:-1], -1)[..., self.slots]

    def log_gain(self, age: Array | None, t: Array) -> Array:
        return self._call(self.original.log_gain, age, t)

    def log_hazard(self, age: Array | None, t: Array) -> Array:
        return self._call(self.original.log_hazard, age, t)

    def quantile(self, age: Array | None, log_gain: Array) -> Array:
        return self._call(self.original.quantile, age, log_gain)


def paired(parts: Sequence[Scenarios], rows: Sequence[Array], rng: np.random.Generator) -> Scenarios:
    """`rows` gives, for each part, its own row for each row of the whole."""
    sizes = [len(part.weight) for part in parts]
    most = max(sizes)
    slots = [rng.permutation(most) for _ in parts]
    weight = np.prod([part.weight[slot % size] for part, slot, size in zip(parts, slots, sizes)], axis=0)

    def curves(row: Array) -> Curves:
        own = [part.curves(own_rows[row]) for part, own_rows in zip(parts, rows)]
        # One scenario broadcasts against any number as it is.
        return SumCurves([one if size == 1 else Dealt(one, size, slot) for one, size, slot in zip(own, sizes, slots)])

    return Scenarios(curves, weight / weight.sum(), 2 * sum(part.cost for part in parts))
