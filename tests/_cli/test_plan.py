import csv
import json
import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrel._cli.main import main

LABELS = ["=1+1", "+A", "-B", "@C", " =D", "Total"]


def write(folder, labels=("A",), unit="years"):
    """Each group has 5 failures in a time of 400, and 10 units in service."""
    rows = [(label, age, 1) for label in labels for age in (10, 20, 30, 40, 100)]
    rows += [(label, 20, 0) for label in labels for _ in range(10)]
    pd.DataFrame(rows, columns=["type", f"age ({unit})", "failed"]).to_csv(folder / "fleet.csv", index=False)
    return ["plan", str(folder / "fleet.csv"), "--shape", "1", "--by", "type"]


def run(arguments, capsys):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_json_has_the_closed_form_of_a_constant_rate(tmp_path, capsys):
    options = ["--years", "4", "--failure-cost", "8", "--discount-rate", "0.1"]
    result = run([*write(tmp_path, "AB"), *options], capsys)
    assert list(result)[-8:] == [
        *["years", "replace_at", "planned_cost", "failure_cost", "discount_rate", "year_length", "groups", "total"]
    ]
    assert list(result["groups"][0]) == ["name", "n_running", "refusal", "plan", "warnings", "checks"]
    total = pd.DataFrame(result["total"]["plan"])
    assert total.year.tolist() == [1, 2, 3, 4] and result["total"]["left_out"] == []
    assert_allclose(total.failures, 20 * 5 / 400, rtol=1e-3)
    assert_allclose(total.cumulative_cost, 2 * -np.expm1(-0.1 * total.year) / 0.1, rtol=1e-3)


def test_the_total_of_separate_groups_is_not_the_sum_of_their_bounds(tmp_path, capsys):
    result = run([*write(tmp_path, "ABCD"), "--years", "100", "--failure-cost", "1"], capsys)
    last = result["total"]["plan"][-1]
    right = stats.nbinom.interval(0.95, 20, 400 / 1400)
    assert_allclose([last["cumulative_cost_lower"], last["cumulative_cost_upper"]], right, rtol=0.1)


@pytest.mark.parametrize(("unit", "options", "year"), [("months", [], 12), ("cycles", ["--year-length", "3"], 3)])
def test_a_year_is_in_the_unit_of_the_file(unit, options, year, tmp_path, capsys):
    plan = run([*write(tmp_path, unit=unit), *options], capsys)["total"]["plan"]
    assert plan[0]["failures"] == pytest.approx(year * 10 * 5 / 400, rel=1e-3)


def test_labels_stay_text_in_the_table(tmp_path):
    assert main([*write(tmp_path, LABELS), "--years", "1", "--csv", str(tmp_path / "plan.csv")]) == 0
    with (tmp_path / "plan.csv").open(encoding="utf-8-sig", newline="") as file:
        labels = [row["group"] for row in csv.DictReader(file)]
    assert sorted(labels) == sorted(["'=1+1", "'+A", "'-B", "'@C", "'=D", "Total", "Total of all groups"])


def test_a_total_says_which_units_it_leaves_out(tmp_path, capsys):
    arguments = write(tmp_path)[:2]
    with (tmp_path / "fleet.csv").open("a") as file:
        file.write("new,3,0\nnew,4,0\n")
    assert main([*arguments, "--by", "type"]) == 0
    assert "Total, WITHOUT the 2 units" in capsys.readouterr().out
    assert run([*arguments, "--by", "type", "--pool", "--years", "2"], capsys)["total"]["left_out"] == []


def test_the_table_never_replaces_the_input_or_leaves_half_a_file(tmp_path, capsys, monkeypatch):
    arguments = write(tmp_path)
    before = (tmp_path / "fleet.csv").read_bytes()
    os.link(tmp_path / "fleet.csv", tmp_path / "same.csv")
    assert main([*arguments, "--csv", str(tmp_path / "same.csv")]) == 2
    assert "would overwrite the register" in capsys.readouterr().err

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    (tmp_path / "plan.csv").write_text("old")
    assert main([*arguments, "--csv", str(tmp_path / "plan.csv")]) == 2
    found = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert found == {"fleet.csv": before, "same.csv": before, "plan.csv": b"old"}


@pytest.mark.parametrize(
    ("unit", "options", "message"),
    [
        ("years", ["--years", "0"], "--years"),
        ("years", ["--years", "2040"], "not a date"),
        ("years", ["--failure-cost=-1"], "--failure-cost"),
        ("years", ["--replace-at", "0.001"], "--replace-at 0.001 would renew"),
        ("years", ["--discount-rate", "5"], "Write 5% as 0.05"),
        ("cycles", [], "--year-length"),
    ],
)
def test_bad_terms_name_the_flag(unit, options, message, tmp_path, capsys):
    assert main([*write(tmp_path, unit=unit), *options]) == 2
    assert message in capsys.readouterr().err
