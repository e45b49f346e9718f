import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import MIXED, mixed_target
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.model_selection import cross_val_score

from skrel import CensoredLogNormalMLE, CensoredWeibullMLE, KaplanMeierFit, MaxEntWeibullBayes, make_target
from skrel.exceptions import NotEstimableError
from skrel.metrics import brier_score, brier_scorer, concordance_index, integrated_brier_score, log_likelihood_scorer
from skrel.model_selection import FailureStratifiedKFold, compare_models


def test_brier_scores_worked_by_hand():
    y = make_target(
        [212, 340, 455, 610, 700, 128, 190, 265, 330, 420, 74, 118, 150, 205, 260],
        [1, 1, 1, 1, 0, 1, 1, 1, 0, 1, 1, 1, 1, 1, 0],
    )
    test, times = np.arange(15) % 3 == 1, np.array([150, 250, 350])
    assert_allclose(
        brier_score(y[test], np.exp(-((times / 400) ** 2)), times, y_train=y[~test]),
        [0.1647355, 0.2458727, 0.3080537],
        rtol=1e-6,
    )
    # One of four is censored, so the two that outlast it count one and a half times.
    y = make_target([1, 2, 3, 5], [1, 0, 1, 1])
    assert_allclose(brier_score(y, [0.8], [4]), (0.64 + 1.5 * 0.64 + 1.5 * 0.04) / 4)
    assert_allclose(integrated_brier_score(y, [0.8, 0.8], [0.5, 4]), (0.04 + 0.415) / 2)


@pytest.mark.parametrize(
    ("model", "scorer"),
    [
        (CensoredWeibullMLE(), log_likelihood_scorer),
        (CensoredWeibullMLE(), brier_scorer),
        (MaxEntWeibullBayes(), brier_scorer),
        (KaplanMeierFit(), brier_scorer),
        (KaplanMeierFit(), None),
    ],
)
def test_folds_without_failures_or_beyond_the_training_data_have_a_score(fans, model, scorer):
    scores = cross_val_score(model, fans, cv=10, scoring=scorer, error_score="raise")
    assert not fans["event"][63:].any() and np.isfinite(scores).all() and (scores < 0).all()


def test_the_true_model_has_the_best_brier_score():
    rng = np.random.default_rng(0)
    life, stop = 50 * rng.weibull(3, 3000), rng.uniform(0, 70, 3000)
    y = make_target(np.minimum(life, stop), life < stop)
    assert np.argmax([brier_scorer(CensoredWeibullMLE(shape=3).fit([scale]), y) for scale in (44, 50, 57)]) == 1


def test_scores_refuse_what_they_do_not_define():
    for y in (mixed_target(), make_target(MIXED.time, MIXED.event, entry=MIXED.entry)):
        for score in (lambda y=y: brier_score(y, [0.5], [10]), lambda y=y: concordance_index(y, MIXED.x1)):
            with pytest.raises(ValueError, match="not defined with.*log-likelihood"):
                score()
    with pytest.raises(NotEstimableError, match="Brier"):
        log_likelihood_scorer(KaplanMeierFit().fit([1, 2]), [3])


def test_concordance_with_lifelines():
    assert_allclose(concordance_index(make_target([1, 2, 3], [1, 1, 0], count=[1, 1, 2]), [5, 4, np.inf]), 4 / 5)
    with pytest.warns(UndefinedMetricWarning):
        assert np.isnan(concordance_index(make_target([1, 2], [0, 1]), [1, 2]))
    with pytest.raises(ValueError, match="whole counts"):
        concordance_index([1, 2], [1, 2], sample_weight=[0.5, 1])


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
