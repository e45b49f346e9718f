"""Would the same forecast have been right, had it been made some years ago?"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._data.target import causes_of, parse_target
from ..._data.types import Array
from ...diagnostics._backtest import Past, Rewound
from ...diagnostics._check import LEVEL
from ...fleet._total import forecast_total
from ..analysis import Analysis, Check
from ..fitting import for_group
from ..progress import counted, stage
from ..rounding import number, rounded
from ..text import duration

#: In years. A longer backtest would mostly test a fit to too few records.
_LONGEST = 10
_A_FEW = 5
#: With fewer failures, both forecast and seen, a pass would mean nothing.
_TOO_FEW = 3
_ADVICE = (
    "So the failures have not followed age as the model has it. Check that the latest have all been found and "
    "recorded, and look for a change of policy or duty. If there was one, fit only the years since, with "
    "--observed-since and --skip-bad-rows. If not, try another --model."
)


class _Trial(NamedTuple):
    cutoff: float
    expected: float
    lower: float
    upper: float
    observed: float

    @property
    def missed(self) -> bool:
        """With inspections, the observed number need not be whole."""
        return not self.lower <= np.rint(self.observed) <= self.upper

    @property
    def is_far_off(self) -> bool:
        """By a factor of two, and by more than a few failures. Nobody would call that a pass."""
        fewer, more = sorted([self.expected, self.observed])
        return more > 2 * fewer and more - fewer > _A_FEW


def check_forecasts(analysis: Analysis, estimator: Any) -> None:
    register = analysis.register
    groups = analysis.fitted
    if register.age_now is None or not groups:
        return
    cutoffs = _cutoffs(float(np.max(register.age_now - parse_target(register.target).entries)))
    stage("Backtesting")
    if analysis.pool is None:
        by_group = [
            _rewind(for_group(estimator, group), None, group.target, register.age_now[group.rows], cutoffs)
            for group in counted(groups, "Rewinding group")
        ]
        of_the_fleet = by_group
    else:
        pooled = _rewind(analysis.pool.model, analysis.pool.labels, register.target, register.age_now, cutoffs)
        members = (np.isin(np.arange(len(register.target)), group.rows) for group in groups)
        by_group = [[then.among(chosen) for then in pooled] for chosen in members]
        of_the_fleet = [pooled]
    # All the trials share the false alarms. Half are kept for the whole fleet, where a change shows soonest.
    tail = LEVEL / 2 / max(len(cutoffs), 1) / (2 if len(groups) > 1 else 1)
    testable = sum(any(then.units is not None for then in past) for past in by_group)
    for group, past in zip(counted(groups, "Backtesting group"), by_group):
        group.checks.append(_judged([past], tail / max(testable, 1)))
    if len(groups) > 1:
        stage("Backtesting the whole fleet")
        analysis.total.checks.append(_judged(of_the_fleet, tail))


def _cutoffs(years_of_records: float) -> list[float]:
    """Whole years, as some registers have no finer dates. Half of the records at least are left to fit."""
    longest = min(_LONGEST, int(years_of_records / 2))
    return [float(years) for years in (longest, longest // 2) if years > 0]


def _rewind(estimator: Any, X: Array | None, target: Array, age_now: Array, cutoffs: list[float]) -> list[Rewound]:
    data = parse_target(target)
    past = Past(estimator, X, data, causes_of(target, data), age_now)
    rewound = []
    for cutoff in cutoffs:
        try:
            rewound.append(past.rewound(cutoff, cutoff))
        except ValueError as error:
            rewound.append(Rewound(np.zeros(len(data)), np.zeros(len(data), bool), None, cutoff, 0, str(error)))
    return rewound


def _judged(fleets: Sequence[Sequence[Rewound]], tail: float) -> Check:
    """Each fleet is rewound to every cutoff."""
    trials = [trial for parts in zip(*fleets) if (trial := _trial(parts, tail)) is not None]
    details = {"level": 1 - 2 * tail, "trials": [trial._asdict() for trial in trials]}
    misses = [trial for trial in trials if trial.missed]
    if not misses and all(max(trial.expected, trial.observed) < _TOO_FEW for trial in trials):
        return Check("backtest", None, "There are too few failures for a backtest.", details=details)
    trial = misses[0] if misses else min(trials, key=lambda trial: trial.is_far_off)
    story = (
        f"made {duration(trial.cutoff, 'years')} ago, it would have expected {rounded(trial._asdict()).estimate} of "
        f"the units then in service to fail by now, and {number(round(trial.observed, 1))} did"
    )
    if misses:
        return Check("backtest", False, f"The forecast fails its backtest: {story}.", _ADVICE, details)
    if all(trial.is_far_off for trial in trials):
        return Check("backtest", None, f"The backtest cannot tell, as its bounds are so wide: {story}.", "", details)
    return Check("backtest", True, f"The forecast passes its backtest: {story}.", details=details)


def _trial(parts: Sequence[Rewound], tail: float) -> _Trial | None:
    """Of the parts that could be fitted then. None if there are none."""
    fleets = [then.units for then in parts if then.units is not None]
    if not fleets:
        return None
    cutoff = parts[0].horizon
    try:
        (expected,), ((lower,), (upper,)), _ = forecast_total(fleets, np.array([cutoff]), np.array([tail, 1 - tail]))
    except ValueError:
        return None
    observed = sum(then.failures.sum() for then in parts if then.units is not None)
    # Leavers inflate the forecast by a known amount, so the lower bound gives way by as much.
    excess = sum(then.excess_from_leavers() for then in parts)
    return _Trial(cutoff, float(expected), float(max(lower - np.rint(excess), 0)), float(upper), float(observed))
