import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skrel import CensoredWeibullMLE, PooledWeibullBayes, make_target
from skrel._cli.fitting import MODELS
from skrel._cli.main import main
from skrel.datasets import load_generator_fans
from skrel.io import read_register

HOSTILE = "<script>alert(1)</script>\x1b[31m$\\bad$\u202e"


@pytest.fixture
def register(tmp_path):
    frame = load_generator_fans().frame.assign(site=HOSTILE, id=lambda frame: "<b>" + frame.index.astype(str))
    frame.loc[70] = [500, 0, "new", "x"]
    frame.to_csv(tmp_path / "fans.csv", index=False)
    return str(tmp_path / "fans.csv")


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_json_keeps_its_layout_and_full_precision(register, capsys):
    assert main(["fit", register, "--by", "site", "--horizon", "500,1000", "--json"]) == 0
    result = strict_json(capsys.readouterr().out)
    assert list(result) == [
        "version",
        "source",
        "simulated",
        "model",
        "level",
        "time_unit",
        "choices",
        "notes",
        "skipped",
        "population",
        "groups",
        "total",
    ]
    fans, new = result["groups"]
    assert (
        list(fans)
        == list(new)
        == [
            "name",
            "n_units",
            "n_failed",
            "n_running",
            "n_retired",
            "refusal",
            "parameters",
            "b_lives",
            "forecast",
            "warnings",
            "causes",
            "checks",
        ]
    )
    assert (fans["name"], fans["n_failed"], fans["n_running"], fans["refusal"]) == (HOSTILE, 12, 58, None)
    assert_allclose(fans["parameters"]["shape"]["estimate"], 1.05844585, rtol=1e-8)
    bounds = CensoredWeibullMLE().fit(load_generator_fans().target).predict_life().quantile_interval(0.1)
    assert_allclose([fans["b_lives"]["B10"][key] for key in ("estimate", "lower", "upper")], [3137.24, *bounds], 1e-6)
    assert [list(row) for row in fans["forecast"]] == [["horizon", "expected", "lower", "upper"]] * 2
    assert "Too few failures" in new["refusal"] and "--pool" in new["refusal"]


@pytest.mark.parametrize("options", [["--model", name] for name in MODELS] + [["--shape", "2"], ["--pool"]])
def test_every_model_gives_json_and_a_report_in_which_text_stays_text(register, tmp_path, capsys, options):
    assert main(["fit", register, "--by", "site", "--json", "--report", str(tmp_path / "out.html"), *options]) == 0
    assert strict_json(capsys.readouterr().out)["groups"][0]["b_lives"]["B10"]["estimate"] > 2000
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page and not re.search("<script|<b>|\x1b|\u202e|https?:", page)
    assert re.findall("<h2>(.*?)</h2>", page)[0] == "Finding" and set(re.findall('src="(.{5})', page)) == {"data:"}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fans.csv", "out.html"]


def test_the_terminal_gets_no_control_characters(register, capsys):
    assert main(["fit", register, "--by", "site", "--horizon", "50000"]) == 0
    output = capsys.readouterr().out
    assert "12 failed, 58 running" in output and "3,100" in output and "far beyond" in output
    assert "\\x1b[31m" in output and "\x1b" not in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "required"),
        (["fit", "absent.csv"], "absent.csv"),
        (["fit", "{}", "--time", "age"], "--time to one of 'hours'"),
        (["fit", "{}", "--model", "gamma"], "invalid choice"),
        (["fit", "{}", "--horizon", "-1"], "--horizon"),
        (["fit", "{}", "--horizon", "1,000"], "--horizon"),
        (["fit", "{}", "--level", "95"], "--level"),
        (["fit", "{}", "--report", "{}"], "overwrite the register"),
        (["fit", "{}", "--report", "{}/out.html"], "folder that exists"),
        (["fit", "{}", "--pool"], "--by"),
        (["fit", "{}", "--by", "site", "--pool", "--shape", "2"], "one of --pool and --shape"),
        (["fit", "{}", "--event", "site", "--failed", "old"], "--failed"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(register, capsys, arguments, message):
    before = Path(register).read_bytes()
    assert main([argument.format(register) for argument in arguments]) == 2
    output, error = capsys.readouterr()
    assert not output and error.count("\n") == 1 and message in error and Path(register).read_bytes() == before


def test_a_life_at_ages_that_late_entry_hides_is_flagged(tmp_path, capsys):
    (path := tmp_path / "old.csv").write_text("age,event,entry,count\n25,1,20,3\n38,1,20,3\n40,0,20,20\n")
    assert main(["fit", str(path)]) == 0
    assert "B1: only 0 on record" in capsys.readouterr().out


def test_a_failed_write_keeps_the_old_report(register, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (report := tmp_path / "out.html").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    assert main(["fit", register, "--report", str(report)]) == 2
    assert report.read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_the_demo_runs_as_a_module_and_says_that_it_is_simulated():
    done = subprocess.run([sys.executable, "-m", "skrel", "demo"], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("SIMULATED") and "B10 life" in done.stdout and not done.stderr
    assert "pooled" in done.stdout and "Too few failures" not in done.stdout


def test_pooling_answers_for_every_group(register, capsys):
    assert main(["fit", register, "--by", "site", "--pool", "--json"]) == 0
    result = strict_json(capsys.readouterr().out)
    read = read_register(register, by="site")
    model = PooledWeibullBayes().fit(read.groups, read.target)
    new = result["groups"][1]
    assert new["refusal"] is None and "other groups" in " ".join(new["warnings"])
    bounds = np.ravel(model.predict_life(["new"]).quantile_interval(0.1))
    assert_allclose([new["b_lives"]["B10"][end] for end in ("lower", "upper")], bounds)
    assert new["parameters"]["shape"]["estimate"] == pytest.approx(model.shape_[1])
    assert list(result["population"]) == ["shape", "scale", "scale_spread", "shape_spread"]


def test_skipped_rows_are_listed_in_every_output(tmp_path, capsys):
    (path := tmp_path / "r.csv").write_text("age,status\n12,F\n0,F\n19,F\nold,S\n31,F\n35,S\n")
    assert main(["fit", str(path)]) == 2
    error = capsys.readouterr().err
    assert error.count("\n") == 1 and re.search("line 5.*line 3.*--skip-bad-rows to", error) and "make_" not in error
    assert main(["fit", str(path), "--skip-bad-rows", "--report", str(tmp_path / "out.html")]) == 0
    for output in (capsys.readouterr().out, (tmp_path / "out.html").read_text(encoding="utf-8")):
        assert "Left out line 3: A failure is at age 0" in output and "1 failure(s), and leaving those out" in output
    assert main(["fit", str(path), "--skip-bad-rows", "--json"]) == 0
    assert [row["line"] for row in strict_json(capsys.readouterr().out)["skipped"]] == [3, 5]


def test_every_option_of_the_reader_is_a_flag(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    usage = capsys.readouterr().out
    assert all(f"--{name.replace('_', '-')}" in usage for name in list(inspect.signature(read_register).parameters)[1:])


def test_remedies_are_ones_that_can_be_typed(tmp_path, capsys):
    (path := tmp_path / "r.csv").write_text("age,status,entry,cause\n5,F,0,Tank\n30,F,20,Core\n35,S,20,\n")
    assert main(["fit", str(path), "--by", "cause"]) == 2
    assert "with --cause in place of --by" in capsys.readouterr().err
    assert main(["fit", str(path), "--cause", "cause", "--model", "kaplan-meier"]) == 0
    output = capsys.readouterr().out
    assert "'Tank' 1" in output and "--model" in output and "predict_life" not in output


def test_too_little_memory_gives_one_line(register, capsys, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr("skrel._cli.main.read_register", exhausted)
    assert main(["fit", register]) == 2
    assert re.fullmatch("skrel: error: There is not enough memory.*\n", capsys.readouterr().err)


def test_causes_are_fitted_apart(tmp_path, capsys):
    rows = [(2, "<surge>"), (9, "<surge>"), (24, "<surge>"), (31, "wear"), (38, "wear"), (42, "wear"), (45, "")]
    (path := tmp_path / "r.csv").write_text("age,mode\n" + "".join(f"{age},{cause}\n" for age, cause in rows))
    assert main(["fit", str(path), "--cause", "mode", "--json", "--report", str(tmp_path / "out.html")]) == 0
    (group,) = strict_json(capsys.readouterr().out)["groups"]
    ages, causes = zip(*rows)
    wear = CensoredWeibullMLE().fit(make_target(ages, [cause == "wear" for cause in causes]))
    assert group["parameters"]["shape[wear]"]["estimate"] == pytest.approx(wear.shape_)
    assert (group["causes"][0]["cause"], group["causes"][0]["n_failed"]) == ("<surge>", 3)
    assert group["causes"][0]["b10_without"] == pytest.approx(wear.predict_life().quantile(0.1))
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "independently" in page and "&lt;surge&gt;" in page and "<surge>" not in page
    path.write_text(path.read_text() + "50,rust\n")
    assert main(["fit", str(path), "--cause", "mode"]) == 2
    error = capsys.readouterr().err
    assert re.search("'rust', with 1 failure.*--shape.*merge.*--model bayes", error) and "Censored" not in error
