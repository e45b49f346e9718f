import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import MIXED
from sklearn.model_selection import GroupKFold, KFold, cross_val_score

from skrel import CensoredLogNormalMLE, CensoredWeibullMLE, KaplanMeierFit, make_target
from skrel.metrics import concordance_scorer
from skrel.model_selection import FailureStratifiedKFold, compare_models


@pytest.mark.parametrize("options", [{}, {"shuffle": True, "random_state": 0}])
def test_folds_share_out_the_failures(fans, options):
    folds = list(FailureStratifiedKFold(5, **options).split(np.zeros((70, 1)), fans))
    assert sorted(fans["event"][test].sum() for _, test in folds) == [2, 2, 2, 3, 3]
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(70))
    assert all(sorted([*train, *test]) == list(range(70)) for train, test in folds)


def test_compare_models(fans):
    table = compare_models({"weibull": CensoredWeibullMLE(), "lognormal": CensoredLogNormalMLE()}, fans)
    scores = cross_val_score(CensoredWeibullMLE(), fans, cv=FailureStratifiedKFold())
    assert_allclose(
        table.loc["weibull"][:4].astype(float),
        [scores.mean(), scores.std(ddof=1) / 5**0.5, 274.30544, 3137.24],
        rtol=1e-6,
    )
    assert table.score.is_monotonic_decreasing
    table = compare_models([CensoredWeibullMLE(), KaplanMeierFit()], make_target([1, 2, 3, 4], [1, 0, 0, 0]), cv=2)
    assert table.score.notna().tolist() == [True, False] and "In one fold: There are no failures" in table.note.iloc[1]


def test_the_stratified_folds_say_that_they_ignore_groups(fans):
    with pytest.warns(UserWarning, match="groups.*ignored"):
        next(FailureStratifiedKFold().split(fans, groups=np.arange(70) % 7))


@pytest.mark.parametrize("cv", [5, KFold(4, shuffle=True, random_state=0)])
def test_counts_compare_as_their_units_do(cv):
    time = np.r_[np.arange(12.0, 40, 2), 40]
    count = np.r_[np.tile([1, 3], 7), 972]
    models = [CensoredWeibullMLE(), CensoredLogNormalMLE(), CensoredWeibullMLE(shape=1)]
    counted = compare_models(models, make_target(time, time < 40, count=count), cv=cv)
    units = compare_models(models, np.repeat(make_target(time, time < 40), count), cv=cv)
    pd.testing.assert_frame_equal(counted, units, rtol=1e-6)


def test_groups_stay_whole_and_folds_are_weighted_by_their_units():
    y = make_target(MIXED.time, MIXED.event, count=MIXED["count"])
    groups = np.digitize(np.arange(80), [10, 30])
    scores = cross_val_score(CensoredWeibullMLE(), y, groups=groups, cv=GroupKFold(3))
    units = [y["count"][test].sum() for _, test in GroupKFold(3).split(y, groups=groups)]
    table = compare_models([CensoredWeibullMLE()], y, groups=groups, cv=GroupKFold(3))
    assert_allclose(table.score, np.average(scores, weights=units))


def test_one_failing_model_leaves_the_rest_of_the_table():
    X = pd.DataFrame({"maker": ["rare", *["A", "B"] * 39, "A"]})
    y = make_target(MIXED.time, np.r_[1, MIXED.event[1:]], entry=MIXED.entry)
    models = {"bad": CensoredWeibullMLE(alpha=-1), "unseen": CensoredWeibullMLE(), "steps": KaplanMeierFit()}
    table = compare_models(models, X, y)
    assert table.score.notna().to_dict() == {"steps": True, "bad": False, "unseen": False}
    assert "alpha" in table.note["bad"] and "unseen level" in table.note["unseen"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
def test_folds_without_a_pair_are_left_out_of_the_concordance():
    y = make_target(np.arange(1, 21), np.arange(20) < 3)
    row = compare_models([CensoredWeibullMLE()], y, scoring=concordance_scorer).iloc[0]
    assert row.score == 0.5 and row.note.startswith("2 of the 5 folds")
