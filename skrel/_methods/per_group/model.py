"""The life model of groups that were fitted apart."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ..._data.types import Array
from ..._life.contract import LifeModel, Lives, Scenarios, members_of
from ..._life.curves import Curves, DelegatedCurves
from ..._life.groups import GroupedModel
from ..._posterior.sample import Sampling, positions_at

#: A group's own draws reach far into its tails, so more would add nothing to the accuracy of a sum.
_MOST_OWN_DRAWS = 4096


class PerGroupModel(GroupedModel):
    fitted_apart = True

    @property
    def description(self) -> str:
        return f"separate fits to {len(self.models)} groups"

    @property
    def steps(self) -> Array | None:
        steps = [model.steps for model in self.models if model.steps is not None]
        return np.unique(np.concatenate(steps)) if steps else None

    @property
    def observed(self) -> LifeModel:
        return PerGroupModel([model.observed for model in self.models])

    @property
    def rivals(self) -> Sequence[LifeModel]:
        """Every group takes its rival at once, as each pairing of them would be too many."""
        most = max(len(model.rivals) for model in self.models)
        choices = [[*model.rivals, *[model] * most] for model in self.models]
        return [PerGroupModel([own[place] for own in choices]) for place in range(most)]

    def alone(self, row: int) -> Lives:
        return self.models[row].alone(0)

    def expectation(self, few: bool = False) -> Scenarios:
        """Posteriors share no rule of integration, so these are draws. A group's exact rule is that of `alone`."""
        size = max(len(model.expectation(few=True).weight) for model in self.models)
        return self._independent(lambda model, _: model.expectation(few=True), size, np.random.default_rng(0))

    def draws(self, sampling: Sampling) -> Scenarios:
        own = sampling._replace(size=min(sampling.size, _MOST_OWN_DRAWS), rows=np.zeros(1, int))
        return self._independent(
            lambda model, own_rng: model.draws(own._replace(rng=own_rng)), sampling.size, sampling.rng
        )

    def _independent(
        self, draw: Callable[[LifeModel, np.random.Generator], Scenarios], size: int, rng: np.random.Generator
    ) -> Scenarios:
        """Each group's scenarios are resampled to equal weights and shuffled, as in a Latin hypercube.

        A product of the weights of many groups would rest on a few scenarios.
        """
        seeds = rng.integers(2**63, size=len(self.models))

        @cache
        def of_group(group: int) -> Scenarios:
            own_rng = np.random.default_rng(seeds[group])
            own = draw(self.models[group], own_rng)
            shares = (own_rng.permutation(size) + 0.5) / size
            return own.take(positions_at(own.weight, shares), weight)

        weight = np.full(size, 1 / size)
        return Scenarios(lambda row, which: GroupCurves(of_group, row, which), weight)


@dataclass
class GroupCurves(DelegatedCurves):
    """The curves of each row in some of its group's scenarios. The rows may vary along one axis only."""

    of_group: Callable[[int], Scenarios]
    row: Array
    which: Array
    size: float | Array = 1.0  #: of units in series; it may differ by group

    def answer(self, kind: str, age: Array | None, at: Array) -> Array:
        return self._by_group(lambda curves: getattr(curves, kind), age, at)

    def sample(self, age: Array, rng: np.random.Generator) -> Array:
        return self._by_group(lambda curves: partial(curves.sample, rng=rng), age)

    def in_series(self, size: float | Array) -> Curves:
        return replace(self, size=self.size * size)

    @cached_property
    def _axis(self) -> int:
        """Counted from the last, as broadcasting does."""
        return int(np.argmax(self.row.shape)) - self.row.ndim if self.row.ndim else -1

    def _by_group(self, method: Callable[[Curves], Callable[..., Array]], *arguments: Any) -> Array:
        shape = np.broadcast_shapes(*map(np.shape, (self.row, self.which, *arguments)))
        values = np.empty(shape or 1)
        own_row = np.zeros([1] * self.row.ndim, int)
        later_axes = [slice(None)] * (-1 - self._axis)
        sizes = np.broadcast_to(self.size, self.row.shape).ravel()
        for group, members in members_of(self.row.ravel()):
            index = (..., members if self.row.size > 1 else slice(None), *later_axes)
            which, *own = (part[index] if self._varies(part) else part for part in (self.which, *arguments))
            curves = self.of_group(group).curves_at(own_row, which).in_series(sizes[members[0]])
            values[index] = method(curves)(*own)
        return values.reshape(shape)

    def _varies(self, argument: Any) -> bool:
        """Whether it has a value for each row. If not it is left to broadcast, which saves much of the work."""
        return np.ndim(argument) >= -self._axis and np.shape(argument)[self._axis] > 1
