import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from skrel import CensoredWeibullMLE
from skrel._cli.analysis import MODELS
from skrel._cli.main import main
from skrel.datasets import load_generator_fans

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
        "groups",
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
        ]
    )
    assert (fans["name"], fans["n_failed"], fans["n_running"], fans["refusal"]) == (HOSTILE, 12, 58, None)
    assert_allclose(fans["parameters"]["shape"]["estimate"], 1.05844585, rtol=1e-8)
    bounds = CensoredWeibullMLE().fit(load_generator_fans().target).predict_life().quantile_interval(0.1)
    assert_allclose([fans["b_lives"]["B10"][key] for key in ("estimate", "lower", "upper")], [3137.24, *bounds], 1e-6)
    assert [list(row) for row in fans["forecast"]] == [["horizon", "expected", "lower", "upper"]] * 2
    assert "Too few failures" in new["refusal"]


@pytest.mark.parametrize("options", [["--model", name] for name in MODELS] + [["--shape", "2"]])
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
    assert "12 failed, 58 running" in output and "3,137" in output and "far beyond" in output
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
