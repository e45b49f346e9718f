"""One estimator for each group."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from ..._data.checks import gathered, step, warn
from ..._data.columns import sorted_labels
from ..._data.observations import Observations
from ..._data.target import as_target, causes_of
from ..._data.types import Array
from ..._life.contract import Request, members_of
from ..._life.distribution import LifeDistribution, lives_of
from ..._life.groups import GroupedEstimator
from ..._life.wrappers import predict_life
from ...exceptions import InputError, NotEstimableError
from ..competing_risks import CompetingRisks, CompositeEstimator
from ..location_scale import CensoredWeibullMLE
from .model import PerGroupModel


class PerGroup(GroupedEstimator, CompositeEstimator):
    """A separate fit for each group, whose forecasts the fleet tools can add up.

    `X` is one column of labels of any type. It takes every kind of row that `estimator` takes. The groups borrow
    nothing from each other, so where each has few failures, `PooledWeibullBayes` is the better model. Their
    number has no limit: the time is that of the separate fits.

    A group without an estimate does not stop the fit. Asking for its life is refused, as is a label that was not in
    the fit.

    Parameters
    ----------
    estimator : estimator, optional
        Cloned for each group, and fitted without covariates; by default `CensoredWeibullMLE`. With `CompetingRisks`,
        a group that has no failures has no causes either, and gets the estimator of a single cause.

    Attributes
    ----------
    groups_ : ndarray of shape (n_groups,)
        The labels, sorted.
    estimators_ : dict
        By label, the fitted estimator of each group that has an estimate.
    refusals_ : dict
        By label, the `NotEstimableError` of each group that has none.
    warnings_ : dict
        By label, the list of warnings from each group's fit. They are issued too, with the group's name.

    References
    ----------
    The fleet tools treat groups without failures as in the lower limit of:

    Fay, M. P. and Feuer, E. J. (1997). Confidence intervals for directly standardized rates: a method based on the
    gamma distribution. *Statistics in Medicine*, 16, 791-801.

    Examples
    --------
    >>> from skrel import PerGroup, make_target
    >>> y = make_target([22, 31, 35, 29, 38, 40, 30], [1, 1, 0, 1, 1, 0, 0], count=[1, 1, 20, 1, 1, 30, 25])
    >>> model = PerGroup().fit(["A", "A", "A", "B", "B", "B", "C"], y)
    >>> list(model.estimators_), list(model.refusals_)
    (['A', 'B'], ['C'])
    >>> model.predict_life(["A", "B"]).quantile(0.1).round()
    array([36., 44.])
    """

    def __init__(self, estimator: BaseEstimator | None = None) -> None:
        self.estimator = estimator

    def _fit_target(self, X: Array | None, y: Any, data: Observations) -> None:
        causes = causes_of(y, data)
        self.estimators_ = {}
        self.refusals_: dict[Any, NotEstimableError] = {}
        self.warnings_: dict[Any, list[Any]] = {}
        for code, rows in members_of(self._read_groups(X, len(data))):
            label = self.groups_[code]
            with gathered() as self.warnings_[label]:
                try:
                    self.estimators_[label] = self._fit_group(data.take(rows), None if causes is None else causes[rows])
                except NotEstimableError as error:
                    self.refusals_[label] = error.with_traceback(None)  # which would keep the data alive
            for caution in self.warnings_[label]:
                warn(f"In the group {label!r}: " + caution.cause, caution.remedy, category=type(caution))

    def _fit_group(self, data: Observations, causes: Array | None) -> Any:
        if not data.n_units:
            raise NotEstimableError("Every count is 0.", "Leave out the group.")
        template = self.estimator
        if isinstance(template, CompetingRisks) and not (data.n_failures or isinstance(template.estimator, Mapping)):
            template = template.estimator
        if template is None:
            template = CensoredWeibullMLE()
        if not hasattr(template, "fit"):
            raise InputError(f"estimator is {template!r}.", "Pass a skrel estimator, such as CensoredWeibullMLE().")
        return clone(template).fit(as_target(data, causes))

    def _life(self, X: Array) -> LifeDistribution:
        labels, row = sorted_labels(X)
        if not len(labels):  # any group will do
            labels = np.fromiter(self.estimators_ or self.refusals_, object)[:1]
        models = [lives_of(predict_life(self._estimator_of(label))).model for label in labels]
        return LifeDistribution(models[0] if len(models) == 1 else PerGroupModel(models), row)

    def _life_without_rows(self) -> LifeDistribution:
        if len(self.groups_) > 1:
            raise InputError("Each group has a life of its own.", "Pass X, with the label of each unit's group.")
        return predict_life(self._estimator_of(self.groups_[0]))

    def _estimator_of(self, label: Any) -> Any:
        if label in self.refusals_:
            pool = step("pool", " Or let the groups borrow from each other with PooledWeibullBayes.")
            cause = f"The group {label!r} has no estimate. " + self.refusals_[label].cause
            raise NotEstimableError(cause, "Leave out its units." + pool)
        if label not in self.estimators_:
            self._refuse_slips([label])
            raise InputError(
                f"The group {label!r} was not in the fit.",
                "Write its label as in groups_. For the life of a new group, use PooledWeibullBayes.",
            )
        return self.estimators_[label]

    def _summary(self, request: Request) -> pd.DataFrame:
        """Of the groups that have an estimate. If none has, the first one's refusal is raised."""
        self._estimator_of(next(iter(self.estimators_ or self.refusals_)))
        return super()._summary(request)
