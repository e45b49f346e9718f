"""The pooled Weibull."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from ..._data.checks import as_number, step, warn
from ..._data.columns import sorted_labels
from ..._data.observations import Observations
from ..._data.target import as_target
from ..._data.types import Array
from ..._life.bayesian import require_credible
from ..._life.contract import Request, members_of
from ..._life.distribution import LifeDistribution, lives_of
from ..._life.estimator import summary_table
from ..._life.groups import GroupedEstimator
from ..._numerics.arrays import quiet, running_sum
from ..._posterior.axis import refined_masses
from ..._posterior.grid import Table
from ..._posterior.sample import Quantity, Sample
from ...exceptions import InputError
from ..maximum_entropy import (
    BootstrapPrior,
    MaxEntWeibullBayes,
    MomentPrior,
    as_moments,
    densities_of,
    require_failure_and_service,
)
from .model import PooledModel, table_of
from .population import Population, hazard_level, typical_age
from .posterior import PooledPosterior, check_typical_prior

#: Time and memory grow with the groups. A thousand small ones take about a minute, and this many take minutes.
_MOST_GROUPS = 2000
#: A spread is interpolated to this many times more nodes, between which its distribution function is straight enough.
_FINER = 16
#: A group's shape may have no finite variance from a prior spread of 0.5, and no finite mean from 1. The mean rests on
#: the far tail of the grid well before that.
_SPREAD_WITHOUT_VARIANCE = 0.5
_SPREAD_WITHOUT_MEAN = 0.7


class PooledWeibullBayes(GroupedEstimator):
    """A Weibull life for each of several groups, which borrow from each other as far as they prove to be alike.

    Life and shape both vary about those of a typical group. How much they vary is learnt from the data, and
    integrated over by quadrature. `X` is one column of labels of any type. A label that was not in the fit, or no
    `X`, gives the wider life of a new group. It takes every kind of censoring, late entry and counts, and up to 2,000
    groups.

    Parameters
    ----------
    prior : MomentPrior, BootstrapPrior or None
        For the typical group, as in `MaxEntWeibullBayes`. None needs a failure in at least one group.
    scale_spread : float, default=0.5
        The scale of the half-normal prior on the standard deviation of log life between groups. Life is a
        B-life near the ages of the failures. At 0, the groups share it.
    shape_spread : float, default=0.25
        The same for log shape. With both at 0, the fit is that of `MaxEntWeibullBayes`.

    Attributes
    ----------
    groups_ : ndarray of shape (n_groups,)
        The labels, sorted. The next three are in this order.
    shape_ : ndarray of shape (n_groups,)
        Posterior means; medians if `shape_spread` is above 0.7, where the means may be infinite.
    scale_ : ndarray of shape (n_groups,)
        Posterior medians, because the means are infinite; with both spreads at 0, as in `MaxEntWeibullBayes`.
    n_failures_ : ndarray of shape (n_groups,)
        The numbers of failed units.
    log_evidence_ : float
        The log marginal likelihood; NaN under the weak prior, which is improper.

    Warns
    -----
    PriorConflictWarning
        If the groups together are implausible under the prior.
    sklearn.exceptions.ConvergenceWarning
        If the quadrature fails its own error check, or tied failures let a shape run away.

    References
    ----------
    The model is skrel's own: a normal hierarchy on log shape and log life, with half-normal priors on the spreads as
    Gelman discusses.

    Gelman, A. (2006). Prior distributions for variance parameters in hierarchical models. *Bayesian Analysis*, 1,
    515-534.

    Examples
    --------
    >>> from skrel import PooledWeibullBayes, make_target
    >>> y = make_target([22, 31, 35, 38, 40, 30], [1, 1, 0, 1, 0, 0], count=[1, 1, 20, 1, 30, 25])
    >>> model = PooledWeibullBayes().fit(["A", "A", "A", "B", "B", "C"], y)
    >>> model.predict_life(["A", "B", "C"]).quantile_interval(0.1).lower.round()
    array([29., 38., 36.])
    """

    _single: MaxEntWeibullBayes | None  #: the whole fit, if both spreads are 0
    log_evidence_: float

    def __init__(
        self, prior: MomentPrior | BootstrapPrior | None = None, scale_spread: float = 0.5, shape_spread: float = 0.25
    ) -> None:
        self.prior = prior
        self.scale_spread = scale_spread
        self.shape_spread = shape_spread

    @quiet
    def _fit(self, X: Array | None, data: Observations) -> None:
        scale_spread = as_number(self.scale_spread, "scale_spread", closed=True)
        shape_spread = as_number(self.shape_spread, "shape_spread", closed=True)
        codes = self._read_groups(X, len(data))
        self.n_failures_ = np.bincount(codes, data.weights * data.failed)
        if scale_spread == shape_spread == 0:
            self._fit_as_one(data)
            return
        if len(self.groups_) > _MOST_GROUPS:
            raise InputError(
                f"X has {len(self.groups_):,} labels, and at most {_MOST_GROUPS:,} groups can be pooled.",
                "Check that it is not a column of ids or of measurements, and group by a coarser one.",
            )
        prior = as_moments(self.prior)[0]
        densities = densities_of(prior)
        if prior is None:
            require_failure_and_service(data)
        # Units that are all new have no age to start from, and then there is a prior.
        age = typical_age(data) or prior.scale_mean  # type: ignore[union-attr]
        parts = [data.take(rows) for _, rows in members_of(codes)]
        population = Population(densities, scale_spread, shape_spread, np.log(hazard_level(data)))
        posterior = PooledPosterior(population, parts, age)
        _warn_if_unsound(posterior)
        check_typical_prior(posterior, parts)
        self._single = None
        self._posterior = posterior
        self._model = model = PooledModel(posterior, parts)
        self._tables = [group.posterior for group in model.models[1:]]
        self.log_evidence_ = np.nan if prior is None else posterior.table.log_evidence
        rows = [weibull_rows(population, table, np.empty(0)) for table in self._tables]
        self.shape_ = np.array([shape.estimate for shape, _ in rows])
        self.scale_ = np.array([scale.estimate for _, scale in rows])

    def _fit_as_one(self, data: Observations) -> None:
        single = MaxEntWeibullBayes(self.prior).fit(as_target(data))
        self._single = single
        self._model = lives_of(single.predict_life()).model
        self.log_evidence_ = single.log_evidence_
        self.shape_ = np.full(len(self.groups_), single.shape_)
        self.scale_ = np.full(len(self.groups_), single.scale_)

    def _life(self, X: Array) -> LifeDistribution:
        """The fitted groups have the rows from 1, and each label that is new has one after those."""
        distinct, codes = sorted_labels(X)
        known = {label: row for row, label in enumerate(self.groups_.tolist(), start=1)}
        new = [label for label in distinct.tolist() if label not in known]
        self._refuse_slips(new)  # a new group is a plausible answer, and so would hide them
        known |= {label: row for row, label in enumerate(new, start=len(known) + 1)}
        rows = np.array([known[label] for label in distinct.tolist()], int)[codes]
        return LifeDistribution(self._model, rows if self._single is None else np.zeros(len(rows), int))

    @quiet
    def _summary(self, request: Request) -> pd.DataFrame:
        require_credible(request)
        probabilities = request.probabilities
        if self._single is None:
            rows = population_rows(self._posterior, probabilities)
            for own in self._tables:
                rows += weibull_rows(self._posterior.population, own, probabilities)
        else:
            table = self._single.summary(2 * request.confidence - 1).to_numpy()
            shared = [Row(estimate, error, np.array(limits)) for estimate, error, *limits in table]
            rows = shared + [fixed_at_zero(probabilities)] * 2 + shared * len(self.groups_)
        names = ["shape", "scale", "scale_spread", "shape_spread"]
        names += [f"{name}[{label}]" for label in self.groups_ for name in ("shape", "scale")]
        estimates, errors, limits = zip(*rows)
        return summary_table(names, estimates, errors, np.transpose(limits))


def _warn_if_unsound(posterior: PooledPosterior) -> None:
    if posterior.has_runaway_shape:
        warn(
            "The shape of some group runs into the hundreds, where only the prior holds it. The usual cause is "
            "failures that were found at one inspection and entered as exact ages.",
            step("intervals", "Give those as intervals."),
            category=ConvergenceWarning,
        )
    elif not posterior.converged:
        warn(
            "The quadrature failed its own error check, so the results may be off by more than a few percent. The "
            "usual causes are a very narrow prior, a tiny spread for groups that differ greatly, and records that "
            "cover a narrow range of ages.",
            step("prior", "Widen the first two; for the last, state the shape in a MomentPrior."),
            category=ConvergenceWarning,
        )


class Row(NamedTuple):
    estimate: float
    std_err: float
    limits: Array


def weibull_rows(population: Population, table: Table, probabilities: Array) -> tuple[Row, Row]:
    """The shape by its mean, and the scale by its median: its mean is infinite, because a shape may be near 0."""
    probabilities = np.r_[0.5, probabilities]
    shapes = np.exp(table.outer_quantiles(probabilities))
    log_scale = Quantity.of(lambda points: population.log_scale(*points.T))
    scales = np.exp(table.quantiles(log_scale, probabilities)[:, 0])
    mean, std = Sample(table.outer[0].nodes, table.log_marginal).moments(np.exp(table.outer[0].nodes))
    if population.shape_spread > _SPREAD_WITHOUT_MEAN:
        mean = shapes[0]
    is_endless = population.shape_spread >= _SPREAD_WITHOUT_VARIANCE
    return Row(float(mean), np.inf if is_endless else float(std), shapes[1:]), Row(scales[0], np.inf, scales[1:])


def population_rows(posterior: PooledPosterior, probabilities: Array) -> list[Row]:
    """The typical shape and scale, the scale spread and the shape spread."""
    table = posterior.table
    marginal = table_of(table.shapes.typical, table.lives.typical, table.mass.sum((1, 3)))
    typical = weibull_rows(posterior.population, marginal, probabilities)
    return [*typical, _spread_row(posterior, 1, probabilities), _spread_row(posterior, 0, probabilities)]


def _spread_row(posterior: PooledPosterior, which: int, probabilities: Array) -> Row:
    if (posterior.table.shapes, posterior.table.lives)[which].is_shared:
        return fixed_at_zero(probabilities)
    axis, coarse = posterior.spread_marginal(which)
    log_mass = np.log(coarse)
    if axis.folded:  # the density is even about 0, and so is smooth through it
        mass = refined_masses(np.r_[log_mass[::-1], log_mass], _FINER)[axis.size * _FINER :]
    else:
        mass = refined_masses(log_mass, _FINER)
    values = axis.at((np.arange(len(mass)) + 0.5) / _FINER)
    mean, std = Sample.of(values, np.log(mass)).moments(values)
    below = running_sum(mass) / mass.sum()
    return Row(float(mean), float(std), axis.at(np.interp(probabilities, below, np.arange(len(below))) / _FINER))


def fixed_at_zero(probabilities: Array) -> Row:
    return Row(0.0, 0.0, np.zeros(len(probabilities)))
