import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from reference import ESTIMATORS, MIXED, R
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import skrel
from skrel import CensoredWeibullMLE, fleet, make_interval_target, make_target
from skrel.datasets import load_step_up
from skrel.stress import Arrhenius, InversePower

Y = make_target(MIXED.time, MIXED.event)
MAKERS = np.resize(["B", "C", "A"], len(Y)).tolist()
DATES = pd.date_range("1980-01-01", periods=len(Y), freq="90D")


def pandas_frame(dtype, makers=MAKERS):
    return pd.DataFrame({"maker": pd.Series(makers, dtype=dtype), "load": MIXED.x1})


def polars_frame(dtype):
    return pl.DataFrame({"maker": pl.Series(MAKERS, dtype=dtype), "load": MIXED.x1.to_numpy()})


FRAMES = {
    "object": pandas_frame(object),
    "string": pandas_frame("string"),
    "category": pandas_frame("category"),
    "a level that no row has": pandas_frame(pd.CategoricalDtype(["none", "A", "B", "C"])),
    "polars text": polars_frame(pl.String),
    "polars categorical": polars_frame(pl.Categorical),
    "polars enum": polars_frame(pl.Enum(["A", "B", "C"])),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_factor_gives_the_coefficients_of_r(name):
    table = CensoredWeibullMLE().fit(FRAMES[name], Y).summary(method="wald").iloc[:4]
    assert list(table.index[1:]) == ["maker[B]", "maker[C]", "load"]
    assert_allclose(table.estimate, R["factor"]["coefficients"], rtol=1e-6)
    assert_allclose(table.std_err, R["factor"]["std_err"][:4], rtol=1e-5)


def test_numbered_categories_are_not_a_slope_and_the_first_declared_is_the_baseline():
    codes = [{"A": 1, "B": 2, "C": 3}[maker] for maker in MAKERS]
    model = CensoredWeibullMLE().fit(pandas_frame(pd.CategoricalDtype([3, 1, 2]), codes), Y)
    _, b, c, load = R["factor"]["coefficients"]
    assert list(model.summary(method="wald").index[1:3]) == ["maker[1]", "maker[2]"]
    assert_allclose(model.coef_, [-c, b - c, load], rtol=1e-5)


def test_levels_are_matched_by_label_and_an_unseen_one_is_named():
    model = CensoredWeibullMLE().fit(FRAMES["category"], Y)
    reordered = pd.DataFrame({"maker": pd.Categorical(["C", "A"], ["C", "A"]), "load": 0.0})
    high, baseline = model.predict(reordered)
    assert_allclose(np.log(high / baseline), R["factor"]["coefficients"][2], rtol=1e-6)
    with pytest.raises(ValueError, match="'maker'.*unseen level.*Zed"):
        model.predict(pd.DataFrame({"maker": ["A", "Zed"], "load": 0.0}))


def test_a_level_with_no_weight_is_as_if_absent():
    kept = np.array(MAKERS) != "A"
    weighted = CensoredWeibullMLE().fit(FRAMES["object"], Y, sample_weight=kept * 1.0)
    assert_allclose(weighted.coef_, CensoredWeibullMLE().fit(FRAMES["object"][kept], Y[kept]).coef_)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (DATES, "holds dates.*Convert"),
        (DATES.tz_localize("UTC"), "holds dates"),
        ([None, *DATES.date[1:]], "holds dates"),
        (DATES.to_period("M"), "holds dates"),
        (DATES.strftime("%d/%m/%Y"), "holds dates"),
        (DATES.strftime("%d %b %Y"), "holds dates"),
        (DATES.strftime("%B %d, %Y"), "holds dates"),
        (DATES.strftime("%m/%d/%y"), "holds dates"),
        (["0,6", "0,75"] * 40, "holds numbers written with commas"),
        ([2, "2", "A", "B"] * 20, "holds the same value both"),
        (DATES - DATES[0], "holds durations"),
        ([None, *MAKERS[1:]], "is missing"),
        (["n/a", *map(str, MIXED.x1[1:])], "should hold numbers.*n/a"),
        ([f"T{row}" for row in range(len(Y))], "has 80 different labels"),
    ],
)
def test_a_column_that_is_no_covariate_is_named(column, message):
    with pytest.raises(ValueError, match=f"'odd' of X {message}"):
        CensoredWeibullMLE().fit(pd.DataFrame({"load": MIXED.x1, "odd": column}), Y)


@pytest.mark.parametrize("model", [CensoredWeibullMLE(), InversePower(), Arrhenius()], ids=repr)
@pytest.mark.parametrize("X", [DATES.to_numpy()[:, None], pl.DataFrame({"built": DATES.date.tolist()})], ids=type)
def test_dates_are_refused_in_every_container(model, X):
    with pytest.raises(ValueError, match="holds dates"):
        model.fit(X, Y)


def test_numbers_written_as_text_are_read_with_a_warning():
    with pytest.warns(UserWarning, match="'x1'.*read as numbers"):
        model = CensoredWeibullMLE().fit(MIXED[["x1"]].astype(str), Y)
    assert_allclose(model.coef_, CensoredWeibullMLE().fit(MIXED[["x1"]], Y).coef_)
    with pytest.warns(UserWarning, match="'x2'.*read as labels"):
        assert "x2[1]" in CensoredWeibullMLE().fit(MIXED[["x2"]].astype(str), Y).summary(method="wald").index


@pytest.mark.parametrize("family", ESTIMATORS)
def test_sparse_covariates_equal_dense_ones(family):
    makers = np.arange(len(Y))[:, None] % 12
    pipeline = make_pipeline(OneHotEncoder(), ESTIMATORS[family](alpha=1)).fit(makers, Y)
    dense = np.eye(12)[makers[:, 0]]
    assert sparse.issparse(pipeline[0].transform(makers))
    assert_allclose(pipeline.predict(makers), ESTIMATORS[family](alpha=1).fit(dense, Y).predict(dense))


@pytest.mark.parametrize(
    "model", [skrel.KaplanMeierFit(), skrel.LeastSquaresFit(), skrel.MaxEntWeibullBayes()], ids=repr
)
@pytest.mark.parametrize(
    "X",
    [pd.DataFrame({"built": DATES, "maker": MAKERS, "note": None}), sparse.eye_array(len(Y)), MAKERS],
    ids=["frame", "sparse", "labels"],
)
def test_an_estimator_that_ignores_covariates_takes_any(model, X):
    assert_allclose(model.fit(X, Y).predict(X), np.full(len(Y), model.fit(Y).predict()))


def test_labels_in_another_order_warn_and_are_paired_by_position():
    backwards = MIXED[::-1]
    model = CensoredWeibullMLE().fit(MIXED[["x1"]], Y)
    reordered = "same index labels in another order"
    with pytest.warns(UserWarning, match=reordered):
        assert (make_target(MIXED.time, backwards.event)["event"] == backwards.event.to_numpy()).all()
    for call in (
        lambda: make_interval_target(MIXED.lower, MIXED.upper, count=backwards["count"]),
        lambda: CensoredWeibullMLE().fit(backwards[["x1"]], MIXED[["time", "event"]]),
        lambda: CensoredWeibullMLE().fit(MIXED[["x1"]], Y, sample_weight=backwards["count"]),
        lambda: fleet.rank_units(model, MIXED.time / 9, X=backwards[["x1"]], horizon=1),
        lambda: fleet.forecast_failures(model, MIXED.time / 9, X=backwards[["x1"]], horizons=[1]),
    ):
        with pytest.warns(UserWarning, match=reordered):
            call()
    make_target(MIXED.time, MIXED.event.set_axis(MIXED.index + 100))  # other labels say nothing of the order


def test_step_up_columns_are_found_by_name_or_else_warn():
    X, y = load_step_up(return_X_y=True)
    expected = skrel.StepUpCumulativeExposure().fit(np.asarray(X), y)
    frame = pd.DataFrame(np.asarray(X), columns=["Start kV", "step_kv", "holdMinutes"])
    model = skrel.StepUpCumulativeExposure().fit(frame.iloc[:, [2, 0, 1]], y)
    assert_allclose(model.exponent_, expected.exponent_)
    assert_allclose(model.predict(frame.iloc[:, [1, 2, 0]]), expected.predict(np.asarray(X)))
    with pytest.warns(UserWarning, match="by position: 'u0' as start, 'du' as step, 'dwell' as hold"):
        skrel.StepUpCumulativeExposure().fit(frame.set_axis(["u0", "du", "dwell"], axis=1), y)
    with pytest.warns(UserWarning, match="by position: 1 as start, 0 as step"):
        skrel.StepUpCumulativeExposure().fit(pd.DataFrame(np.asarray(X))[[1, 0, 2]], y)
    with pytest.warns(UserWarning, match="feature names"), pytest.warns(UserWarning, match="by position: 0 as start"):
        model.predict(np.asarray(X))


def test_intervals_can_be_durations():
    day = datetime.timedelta(days=1)
    y = make_interval_target(pd.Series([2, 3]) * day, [4 * day, pd.NaT], entry=[day, day], unit="hours")
    assert y.tolist() == make_interval_target([48, 72], [96, np.inf], entry=[24, 24]).tolist()
