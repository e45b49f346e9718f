"""The total, the checks and the finding. All registers are simulated."""

import io
import json
import re
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from skrel import CensoredWeibullMLE, PooledWeibullBayes, make_target
from skrel._cli import progress
from skrel._cli.analysis import Group
from skrel._cli.comparison import compare_models
from skrel._cli.main import main
from skrel._cli.rounding import with_bounds
from skrel.diagnostics import backtest, retirement_sensitivity
from skrel.fleet import forecast_failures
from skrel.io import read_register

NOW = pd.Timestamp("2025-12-31")


def write(folder, age, life, types="A", retired_at=np.inf):
    left = np.minimum(life, retired_at)
    installed = NOW - pd.to_timedelta(np.rint(365.25 * age), "D")
    ended = installed + pd.to_timedelta(np.where(left < age, np.floor(365.25 * left), np.nan), "D")
    status = np.select([left >= age, life < retired_at], ["in service", "failed"], "retired")
    columns = {"type": np.resize(list(types), len(age)), "installed": installed, "end date": ended, "status": status}
    pd.DataFrame(columns).to_csv(folder / "fleet.csv", index=False)
    return ["fit", str(folder / "fleet.csv"), "--as-of", "2025-12-31", "--by", "type", "--horizon", "10"]


def fleet(size, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(5, 55, size), 60 * rng.weibull(3, size), rng


def run(arguments, capsys):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def checks_of(part):
    return {check["name"]: check for check in part["checks"]}


def finding_of(arguments, folder, capsys):
    result = run([*arguments, "--report", str(folder / "out.html")], capsys)
    return result, re.search("<h2>Finding.*?</section>", (folder / "out.html").read_text(encoding="utf-8"), re.S)[0]


def test_a_sound_register_raises_no_alarm(tmp_path, capsys):
    age, life, _ = fleet(900)
    result, finding = finding_of(write(tmp_path, age, life, "ABC"), tmp_path, capsys)
    assert all(check["passed"] for part in [result["total"], *result["groups"]] for check in part["checks"])
    assert "class=failed" not in finding and "class=warning" not in finding and finding.count("passed for 3") == 2
    assert finding.index("<img") < finding.index("<table")
    (total,) = result["total"]["forecast"]
    parts = pd.DataFrame([group["forecast"][0] for group in result["groups"]])
    assert list(total) == list(parts) and total["expected"] == pytest.approx(parts.expected.sum())
    assert parts.lower.sum() < total["lower"] < total["upper"] < parts.upper.sum()
    assert "({}% bounds: {})".format(95, with_bounds(total).split("(")[1][:-1]) in finding


def test_a_change_of_policy_fails_the_backtest_in_every_output(tmp_path, capsys):
    age, life, rng = fleet(600)
    scrapped = (life > age - 4) & (rng.random(600) < 0.3)
    arguments = write(tmp_path, age, np.where(scrapped, age - 4, life))
    result, finding = finding_of(arguments, tmp_path, capsys)
    check = checks_of(result["groups"][0])["backtest"]
    register = read_register(arguments[1], as_of="2025-12-31")
    row = backtest(CensoredWeibullMLE(), register.target, register.age_now, [10], 10, level=check["level"]).iloc[0]
    assert check["passed"] is False and check["trials"][0] == pytest.approx({"cutoff": 10, **row.drop("note")})
    assert row.observed == np.sum((life > age - 10) & (age > 10) & (scrapped | (life < age)))
    assert "Do not rely on this" in finding and "fails its backtest" in finding and "--observed-since" in finding
    for command in (arguments, ["plan", *arguments[1:-2], "--years", "1"]):
        assert main(command) == 0 and "CHECK FAILED. The forecast fails its backtest" in capsys.readouterr().out


def test_a_misfit_names_a_model_that_passes(tmp_path, capsys):
    age, _, rng = fleet(1500)
    arguments = write(tmp_path, age, np.minimum(rng.exponential(250, 1500), 52 * rng.weibull(9, 1500)))
    check = checks_of(run(arguments, capsys)["groups"][0])["fit"]
    assert check["passed"] is False and "Try --model wear-out" in check["message"] and "Bayes" not in check["message"]
    assert checks_of(run([*arguments, "--model", "wear-out"], capsys)["groups"][0])["fit"]["passed"]


@pytest.mark.parametrize(("share", "passes"), [(0.01, True), (0.5, None)])
def test_retirements_matter_once_they_could_cross_a_bound(tmp_path, capsys, share, passes):
    age, life, rng = fleet(600)
    arguments = write(tmp_path, age, life, retired_at=np.where(rng.random(600) < share, 25, np.inf))
    result, finding = finding_of(arguments, tmp_path, capsys)
    check = checks_of(result["groups"][0])["retirements"]
    assert "retired been about" in finding and ("class=warning" in finding) != bool(passes)
    register = read_register(arguments[1], as_of="2025-12-31")
    table = retirement_sensitivity(CensoredWeibullMLE(), register.target, register.retired, within=3)
    assert check["passed"] is passes and check["b10"] == pytest.approx(table.estimate.to_dict())


def test_faults_that_no_group_shows_alone_are_found_in_the_whole(tmp_path, capsys):
    age, life, rng = fleet(1500, seed=1)
    worn = np.where(rng.random(1500) < 0.25, 0.99 * life, np.inf)
    arguments = write(tmp_path, age, life, "ABCDEFGHIJKLMNOPQRST", worn)
    result = run([*arguments, "--shape", "1.8"], capsys)
    whole = checks_of(result["total"])
    assert whole["fit"]["passed"] is False and "Leave out --shape" in whole["fit"]["message"]
    assert not any(checks_of(group)["fit"]["passed"] is False for group in result["groups"])
    assert whole["retirements"]["passed"] is None
    assert whole["retirements"]["expected"]["failing"] > result["total"]["forecast"][0]["upper"]


@pytest.mark.parametrize(("bulge", "passes"), [(0, True), (0.1, False)])
def test_whole_years_are_no_misfit_and_hide_none(tmp_path, capsys, bulge, passes):
    rng = np.random.default_rng(0)
    installed = rng.uniform(2012, 2026, 2000)
    life = np.where(rng.random(2000) < bulge, rng.normal(6, 0.5, 2000), 100 * rng.weibull(0.7, 2000))
    ended = pd.array(np.where(installed + life < 2026, np.floor(installed + life), np.nan), "Int64")
    pd.DataFrame({"installed": installed.astype(int), "failure date": ended}).to_csv(tmp_path / "r.csv", index=False)
    (group,) = run(["fit", str(tmp_path / "r.csv"), "--as-of", "2025-12-31"], capsys)["groups"]
    assert checks_of(group)["fit"]["passed"] is passes


def test_retirements_that_cannot_be_refitted_do_not_pass_for_the_fleet(tmp_path, capsys, monkeypatch):
    def refuse(*_):
        raise ValueError("No estimate.")

    monkeypatch.setattr("skrel._cli.checks.retirements.fits_if_worn", refuse)
    age, life, rng = fleet(100)
    result = run(write(tmp_path, age, life, "AB", np.where(rng.random(100) < 0.3, 25, np.inf)), capsys)
    assert [checks_of(part)["retirements"]["passed"] for part in [result["total"], *result["groups"]]] == [None] * 3


def test_checks_of_next_to_no_failures_do_not_pass(tmp_path, capsys):
    arguments = write(tmp_path, np.linspace(5, 30, 40), np.full(40, 99.0), "AB")
    result = run([*arguments, "--shape", "3"], capsys)
    assert [check["passed"] for part in [result["total"], *result["groups"]] for check in part["checks"]] == [None] * 5
    assert not result["total"]["warnings"]


def test_pooled_groups_share_one_total_and_one_backtest(tmp_path, capsys):
    age, life, _ = fleet(120)
    arguments = write(tmp_path, age, life, "AB")
    result = run([*arguments, "--pool"], capsys)
    read = read_register(arguments[1], as_of="2025-12-31", by="type")
    model = PooledWeibullBayes().fit(read.groups, read.target)
    right = forecast_failures(model, read.ages, [10], X=read.groups[read.in_service]).iloc[0]
    assert result["total"]["forecast"] == [pytest.approx({"horizon": 10, **right})]
    whole, *parts = (checks_of(part)["backtest"]["trials"][0] for part in [result["total"], *result["groups"]])
    for key in ("expected", "observed"):
        assert whole[key] == pytest.approx(sum(part[key] for part in parts), rel=0.01)


def test_a_life_just_past_the_oldest_age_is_no_caution(tmp_path, capsys):
    (path := tmp_path / "r.csv").write_text("age,event,count\n20,1,3\n35,1,6\n45,1,9\n50,0,30\n")
    (group,) = run(["fit", str(path)], capsys)["groups"]
    assert 50 < group["b_lives"]["B50"]["estimate"] < 60 and not group["warnings"]


def test_a_sum_of_many_weak_fits_is_called_too_high(tmp_path, capsys):
    rows = "".join(f"{name},20,1,1\n{name},38,1,1\n{name},40,0,40\n" for name in "ABCDEFGH")
    (path := tmp_path / "r.csv").write_text(f"type,age (years),event,count\n{rows}Z,9,0,7\n")
    total = run(["fit", str(path), "--by", "type", "--horizon", "10"], capsys)["total"]
    assert "--pool" in total["warnings"][0] and (total["left_out"], total["n_running"]) == (["Z"], 320)
    assert total["warnings"][0] in run(["plan", str(path), "--by", "type"], capsys)["notes"]


def test_the_criterion_of_wear_out_is_near_that_of_its_maximum():
    age, _, rng = fleet(1500)
    life = np.minimum(rng.exponential(250, 1500), 52 * rng.weibull(9, 1500))
    time, failed = np.minimum(life, age), life < age

    def deviance(logs):
        rate, shape, scale = np.exp(logs)
        wear = (time / scale) ** shape
        return -2 * (failed @ np.log(rate + shape * wear / time) - np.sum(rate * time + wear))

    right = optimize.minimize(deviance, np.log([0.004, 9, 52]), method="Nelder-Mead").fun + 6
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.right_censored(time, ~failed), floc=0)
    of_weibull = deviance([-np.inf, np.log(shape), np.log(scale)]) + 4
    tally = {"units": 1500, "failed": failed.sum(), "running": 0}
    aic = compare_models(Group(None, None, make_target(time, failed), None, None, None, tally), 10).aic
    assert aic["weibull"] - aic["wear-out"] == pytest.approx(of_weibull - right, abs=1.5)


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


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_is_drawn_within_one_step_and_only_on_a_terminal(monkeypatch, is_terminal):
    drawn = threading.Event()

    class Screen(io.StringIO):
        def isatty(self):
            return is_terminal

        def write(self, text):
            if "Fitting group 1 of 1" in text:
                drawn.set()
            return super().write(text)

    monkeypatch.setattr("sys.stderr", screen := Screen())
    monkeypatch.setattr(progress, "DELAY", 0.01)
    monkeypatch.setattr(progress, "TICK", 0.01)
    with progress.showing_progress():
        for _ in progress.counted(["A"], "Fitting group"):
            assert drawn.wait(30 if is_terminal else 0.3) == is_terminal
    assert screen.getvalue().endswith(" \r") if is_terminal else not screen.getvalue()
