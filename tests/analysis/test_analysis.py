"""The options of an analysis, and its outputs."""

import json
import os
import re
import stat

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrel import (
    CensoredLogNormalMLE,
    CensoredWeibullMLE,
    LeastSquaresFit,
    LogLogisticBayes,
    MaxEntWeibullBayes,
    NelsonAalenFit,
    PerGroup,
    PooledWeibullBayes,
    make_target,
)
from skrel._data.output import write_whole
from skrel.analysis import analyse
from skrel.analysis._fits import MODELS
from skrel.analysis._rounding import with_bounds
from skrel.datasets import load_generator_fans
from skrel.exceptions import InputError, NotEstimableError
from skrel.io import read_register
from skrel.priors import MomentPrior

HOSTILE = "<script>alert(1)</script>\x1b[31m$\\bad$\u202e{{ 7 * 191 }}"


@pytest.fixture(scope="module")
def register():
    """The fans, and one unit of another site."""
    frame = load_generator_fans().frame.assign(site=HOSTILE, id=lambda frame: "<b>" + frame.index.astype(str))
    frame.loc[70] = [500, 0, "new", "x"]
    return read_register(frame, by="site")


def report_of(analysis, folder):
    analysis.to_html(folder / "out.html")
    return (folder / "out.html").read_text(encoding="utf-8")


#: The report takes the same way for the others as for the Weibull.
REPORTED = [{}, {"model": "kaplan-meier"}, {"pool": True}]
OTHERS = [{"model": name} for name in MODELS if name not in ("weibull", "kaplan-meier")] + [{"shape": 2}]


@pytest.mark.parametrize("options", REPORTED + [pytest.param(one, marks=pytest.mark.slow) for one in OTHERS], ids=str)
def test_every_model_gives_a_report_in_which_text_stays_text(register, tmp_path, options):
    analysis = analyse(register, source=HOSTILE, **options)
    assert json.loads(json.dumps(analysis.to_dict(), allow_nan=False))["groups"][0]["b_lives"]["B10"]["estimate"] > 2000
    page = report_of(analysis, tmp_path)
    for markup in (page, analysis._repr_html_()):
        assert "&lt;script&gt;" in markup and "{{ 7 * 191 }}" in markup
        assert not re.search("<script|<b>|\x1b|\u202e|https?:", markup)
    assert re.findall("<h2>(.*?)</h2>", page)[0] == "Finding" and set(re.findall('src="(.{5})', page)) == {"data:"}
    assert [path.name for path in tmp_path.iterdir()] == ["out.html"]
    assert "\\x1b[31m" in str(analysis) and "\x1b" not in str(analysis)


def test_pooling_answers_for_every_group(register):
    result = analyse(register, horizons=[], estimator=PooledWeibullBayes(scale_spread=0.3)).to_dict()
    model = PooledWeibullBayes(scale_spread=0.3).fit(register.groups, register.target)
    new = result["groups"][1]
    assert new["refusal"] is None and "other groups" in " ".join(new["warnings"])
    bounds = np.ravel(model.predict_life(["new"]).quantile_interval(0.1))
    assert_allclose([new["b_lives"]["B10"][end] for end in ("lower", "upper")], bounds)
    assert new["parameters"]["shape"]["estimate"] == pytest.approx(model.shape_[1])
    assert list(result["population"]) == ["shape", "scale", "scale_spread", "shape_spread"]


@pytest.mark.parametrize(
    ("estimator", "alone"),
    [
        (LeastSquaresFit(), LeastSquaresFit()),
        (PerGroup(CensoredLogNormalMLE()), CensoredLogNormalMLE()),
        (NelsonAalenFit(), NelsonAalenFit()),
    ],
)
def test_any_estimator_is_cloned_for_each_group(register, fans, estimator, alone):
    result = analyse(register, estimator=estimator).to_dict()
    assert result["model"] == type(alone).__name__ and not hasattr(estimator, "n_failures_")
    assert result["groups"][0]["b_lives"]["B10"]["estimate"] == pytest.approx(
        alone.fit(fans).predict_life().quantile(0.1)
    )


def test_a_warning_keeps_its_cause_where_its_remedy_has_no_words(register):
    estimator = MaxEntWeibullBayes(MomentPrior(8, 0.1, 1e6, 1e4))
    in_python = analyse(register, horizons=[], estimator=estimator).to_dict()["groups"][0]["warnings"]
    wordless = analyse(register, horizons=[], estimator=estimator, wording=lambda term: "").to_dict()
    for warnings in (in_python, wordless["groups"][0]["warnings"]):
        assert any(warning.startswith("The data are implausible under the prior") for warning in warnings)


def test_replacements_are_a_minor_note_that_points_to_a_plan(register):
    analysis = analyse(register, horizons=[10_000])
    assert re.search(r"Note: Failures of replacements .* use plan\(\)\.\n", str(analysis))
    assert "replacements" not in analysis._repr_html_()


def test_units_are_all_those_in_service_with_the_most_at_risk_first():
    rows = [("a", 10, 1, 2), ("a", 30, 1, 3), ("a", 45, 1, 4), ("a", 20, 0, 30), ("a", 40, 0, 1), ("a", 41, 0, 0)]
    rows += [("new", 50, 0, 1), ("", 9, 1, 3), ("", 14, 1, 6), ("", 15, 0, 20)]
    table = pd.DataFrame(rows, columns=["type", "age", "event", "count"]).assign(id=list("ABCDEFGHIJ"))
    analysis = analyse(read_register(table, by="type"), horizons=[1, 5])
    units = analysis.units
    assert units.index.tolist() == list("JEDG") and units.group.tolist() == ["", "a", "a", "new"]
    assert units["count"].tolist() == [20, 1, 30, 1] and units.age.tolist() == [15, 40, 20, 50]
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData(np.repeat([10, 30, 45], [2, 3, 4]), right=np.repeat([20, 40], [30, 1])), floc=0
    )
    law = stats.weibull_min(shape, scale=scale)
    assert_allclose(
        units.probability[list("EDG")], [1 - law.sf(45) / law.sf(40), 1 - law.sf(25) / law.sf(20), np.nan], 1e-3
    )
    assert units["count"] @ units.probability.fillna(0) == pytest.approx(
        analysis.to_dict()["total"]["forecast"][-1]["expected"]
    )
    without = analyse(read_register(table, by="type"), model="kaplan-meier").units
    assert list(without) == list(units) and len(without) == 4 and without.probability.isna().all()


def test_causes_are_fitted_apart(tmp_path):
    rows = [(2, "<surge>"), (9, "<surge>"), (24, "<surge>"), (31, "wear"), (38, "wear"), (42, "wear"), (45, "")]
    analysis = analyse(read_register(pd.DataFrame(rows, columns=["age", "mode"]), cause="mode"))
    (group,) = analysis.to_dict()["groups"]
    ages, causes = zip(*rows)
    wear = CensoredWeibullMLE().fit(make_target(ages, [cause == "wear" for cause in causes]))
    assert group["parameters"]["shape[wear]"]["estimate"] == pytest.approx(wear.shape_)
    assert (group["causes"][0]["cause"], group["causes"][0]["n_failed"]) == ("<surge>", 3)
    assert group["causes"][0]["b10_without"] == pytest.approx(wear.predict_life().quantile(0.1))
    page = report_of(analysis, tmp_path)
    assert "causes of failure act independently" in page and "&lt;surge&gt;" in page and "<surge>" not in page
    with pytest.raises(NotEstimableError, match="'rust', with 1 failure.*shape=.*merge.*model='bayes'"):
        analyse(read_register(pd.DataFrame([*rows, (50, "rust")], columns=["age", "mode"]), cause="mode"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "gamma"}, "model must be one of"),
        ({"horizons": [5, 0]}, "horizons must be"),
        ({"level": 95}, "level must be"),
        ({"shape": 2, "model": "normal"}, "one of shape= and model="),
        ({"shape": 2, "pool": True}, "one of pool=True and shape="),
        ({"estimator": CensoredWeibullMLE(), "pool": True}, "the whole model"),
        ({"estimator": "weibull"}, "Pass a skrel estimator"),
        ({"register": pd.DataFrame()}, "read_register"),
    ],
)
def test_bad_options_are_named_by_their_keywords(register, options, message):
    with pytest.raises(InputError, match=message):
        analyse(**{"register": register} | options)


@pytest.mark.skipif(os.name != "posix", reason="modes and links")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_an_output_follows_a_link_and_keeps_its_permissions(tmp_path, mode):
    (tmp_path / "shared").mkdir()
    (target := tmp_path / "shared" / "plan.csv").write_text("old")
    target.chmod(mode)
    (link := tmp_path / "link.csv").symlink_to("shared/plan.csv")
    write_whole(link, "new")
    assert link.is_symlink() and target.read_text() == "new" and stat.S_IMODE(target.stat().st_mode) == mode
    assert list(target.parent.iterdir()) == [target]


@pytest.mark.parametrize("name", ["absent/out.html", ".", "read-only"])
def test_a_bad_path_is_named_and_nothing_is_left(tmp_path, monkeypatch, name):
    (tmp_path / "read-only").touch()
    monkeypatch.setattr(os, "access", lambda path, _: path.name != "read-only")  # root may write anything
    with pytest.raises(OSError) as raised:
        write_whole(tmp_path / name, "new")
    assert raised.value.filename == str(tmp_path / name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"read-only": ""}


@pytest.mark.parametrize(
    ("centre", "values", "text"),
    [
        ("estimate", (24.87, 19.93, 29.37), "25 (20 to 29)"),
        ("estimate", (28.794, 28.412, 29.181), "28.79 (28.41 to 29.18)"),
        ("estimate", (3137.2, 1420.5, 5662.0), "3,100 (1,400 to 5,700)"),
        ("estimate", (35.2, 1e-9, np.inf), "35 (about 0 to no limit)"),
        ("estimate", (np.inf, 41.26, np.inf), "no limit (41.3 to no limit)"),
        ("estimate", (2.4e-7, 1.1e-7, 5.3e-7), "2.4e-07 (1.1e-07 to 5.3e-07)"),
        ("expected", (1.004, 1, 5), "1.0 (1 to 5)"),
        ("expected", (2661.3, 2558, 2764), "2,660 (2,560 to 2,760)"),
        ("expected", (0, 0, 3), "0 (0 to 3)"),
    ],
)
def test_digits_follow_the_bounds(centre, values, text):
    assert with_bounds(dict(zip([centre, "lower", "upper"], values))) == text


def test_ages_are_not_taken_for_surge_peaks():
    register = read_register(pd.DataFrame({"age": [12.0, 20, 31], "status": ["failed", "failed", "in service"]}))
    with pytest.raises(ValueError, match="observed='life'"):
        analyse(register, estimator=LogLogisticBayes())


def test_an_estimate_is_not_rounded_past_the_bound_that_holds_it():
    assert with_bounds({"estimate": 0.2168, "lower": 0, "upper": 0.2168}) == "0.217 (0 to 0.217)"
