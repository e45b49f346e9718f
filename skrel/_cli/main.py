"""Arguments, output and exit status."""

import argparse
import json
import os
import re
import sys
import uuid
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .._data.checks import as_number
from ..io import read_register
from .analysis import MODELS, Analysis, default_horizons, fit_groups
from .text import printable, terminal_lines

#: The options of read_register, with a placeholder and help for each.
_READING = {
    "time": ("COLUMN", "age at failure or at the last record"),
    "event": ("COLUMN", "status"),
    "failed": ("VALUE", "a status that means failure; repeat for several"),
    "retired": ("VALUE", "a status that means removed without failing; repeat for several"),
    "all_failed": (None, "there is no status column, because every unit failed"),
    "entry": ("COLUMN", "age when records began"),
    "count": ("COLUMN", "number of units in the row"),
    "lower": ("COLUMN", "last age found working"),
    "upper": ("COLUMN", "first age found failed"),
    "installed": ("COLUMN", "date or year of installation"),
    "ended": ("COLUMN", "date or year of failure, or of any end if there is a status"),
    "removed": ("COLUMN", "date or year of removal without failure"),
    "inspected": ("COLUMN", "date on which a failed unit was last found working"),
    "as_of": ("DATE", "the register is complete up to this date"),
    "observed_since": ("DATE", "records began on this date"),
    "id": ("COLUMN", "unit id"),
    "by": ("COLUMN", "fit each of its labels separately"),
    "cause": ("COLUMN", "cause of each failure; each is fitted apart"),
    "survivor_time": ("COLUMN", "ages of survivors, if the failures' are in a column of their own"),
    "n_failed": ("COLUMN", "of a life table: number of failures in the row"),
    "n_survived": ("COLUMN", "of a life table: number of survivors in the row"),
    "at_risk": ("COLUMN", "of a life table: number of units that reached the row"),
    "covariates": ("COLUMN", "is not a status, count or end date, and is ignored; repeat for several"),
    "failures": ("FILE", "a log of failures, joined by id; or a sheet of the same workbook"),
    "skip_bad_rows": (None, "leave out the rows that cannot be read, and list them"),
    "header": ("LINE", "the line of the header"),
    "sheet": ("NAME", "of a workbook"),
    "encoding": ("NAME", "such as cp1250"),
    "delimiter": ("MARK", "one character, or 'tab'"),
    "decimal": ("MARK", "'.' or ','"),
    "date_order": ("ORDER", "dmy, mdy or ymd"),
}
_REPEATABLE = ("failed", "retired", "covariates")
_DEMO = {"as_of": "2025-12-31", "observed_since": "1995-01-01", "by": "Type"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _with_flags(message: str) -> str:
    """A message of the reader's, with its options as they are typed here."""
    return re.sub(rf"\b({'|'.join(_READING)})=(True)?", lambda option: _flag(option[1]), message)


def _parser() -> _Parser:
    parser = _Parser(prog="skrel", description="Life and failure forecasts from an asset register.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"skrel {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser("fit", help="analyse a CSV, TSV or xlsx register", allow_abbrev=False)
    fit.add_argument("file", metavar="FILE")
    for command in (fit, commands.add_parser("demo", help="analyse a bundled, simulated register", allow_abbrev=False)):
        command.add_argument("--model", choices=list(MODELS), default="weibull", help="default: weibull")
        command.add_argument("--shape", type=float, help="fix the Weibull shape; then no failures are needed")
        command.add_argument("--pool", action="store_true", help="let the groups borrow from each other")
        command.add_argument("--horizon", action="append", metavar="TIME", help="to forecast over; several as 1,5,10")
        command.add_argument("--level", type=float, default=0.95, help="of the bounds; default: 0.95")
        command.add_argument("--json", action="store_true", help="print JSON and nothing else")
        command.add_argument("--report", metavar="OUT.html", type=Path, help="also write a report")
    reading = fit.add_argument_group("reading the file (obvious columns need no option)")
    for name, (placeholder, purpose) in _READING.items():
        if placeholder is None:
            reading.add_argument(_flag(name), help=purpose, action="store_true")
        else:
            action = "append" if name in _REPEATABLE else "store"
            kind = int if placeholder == "LINE" else str
            reading.add_argument(_flag(name), help=purpose, metavar=placeholder, action=action, type=kind)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status: 0, or 2 for bad input."""
    try:
        _run(_parser().parse_args(argv))
    except BrokenPipeError:  # the reader has seen enough; keep Python from complaining as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError) as error:
        message = f"{error.strerror}: {error.filename}. Check the path." if isinstance(error, OSError) else str(error)
        return _fail(_with_flags(message))
    except MemoryError:
        return _fail("There is not enough memory. Remove the columns that are not needed, or split the file.")
    except KeyboardInterrupt:
        return 130
    return 0


def _fail(message: str) -> int:
    one_line = message.replace("\n", " ")
    print(f"skrel: error: {printable(one_line)}", file=sys.stderr)
    return 2


def _run(arguments: argparse.Namespace) -> None:
    demo = arguments.command == "demo"
    path = Path(str(resources.files("skrel.datasets") / "data" / "demo_register.csv") if demo else arguments.file)
    level = as_number(arguments.level, "--level", 0, 1)
    horizons = _horizons(arguments.horizon or [])
    if arguments.shape is not None and arguments.model != "weibull":
        raise ValueError("--shape is for the Weibull model. Leave out one of --shape and --model.")
    if arguments.pool:
        _check_pooling(arguments)
    estimator = MODELS[arguments.model]()
    if arguments.shape is not None:
        estimator.set_params(shape=as_number(arguments.shape, "--shape"))
    if arguments.report:
        _check_destination(arguments.report, path)
        if not demo and arguments.failures:
            _check_destination(arguments.report, Path(arguments.failures))
    options: dict[str, Any] = _DEMO if demo else {name: getattr(arguments, name) for name in _READING}
    options = {**options, "covariates": options.get("covariates") or []}  # None would convert every other column
    register = read_register(path, **options)
    register.notes[:] = map(_with_flags, register.notes)
    horizons = horizons or default_horizons(register)
    groups, pool = fit_groups(register, estimator, horizons, level, arguments.pool)
    if register.groups is None and groups[0].refusal:
        raise ValueError(groups[0].refusal)
    analysis = Analysis(path.name, demo, register, arguments.model, arguments.shape, level, horizons, groups, pool)
    if arguments.report:
        from .report import render  # matplotlib is slow to import

        _write_atomically(arguments.report, render(analysis))
    lines = terminal_lines(analysis) + (
        [f"\nReport written to {printable(str(arguments.report))}"] if arguments.report else []
    )
    output = json.dumps(analysis.as_json(), indent=2, allow_nan=False) if arguments.json else "\n".join(lines)
    encoding = sys.stdout.encoding or "utf-8"
    print(output.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _check_pooling(arguments: argparse.Namespace) -> None:
    if arguments.command == "fit" and arguments.by is None:
        raise ValueError("--pool needs groups. Name their column with --by.")
    if getattr(arguments, "cause", None) is not None:
        raise ValueError("--pool fits all causes together. Leave out one of --pool and --cause.")
    if arguments.shape is not None or arguments.model not in ("weibull", "bayes"):
        other = "--model" if arguments.shape is None else "--shape"
        raise ValueError(f"--pool fits Weibulls of unknown shape. Leave out one of --pool and {other}.")


def _horizons(given: list[str]) -> list[float]:
    parts = [part.strip() for text in given for part in text.split(",")]
    try:
        # A leading zero betrays 1,000 or 0,5, which are not lists.
        return sorted({as_number(-1 if re.match(r"0\d", part) else float(part), "horizon") for part in parts})
    except ValueError:
        raise ValueError(f"--horizon must be times above 0, such as 2.5 or 1,5,10, not {' '.join(given)!r}.") from None


def _check_destination(report: Path, source: Path) -> None:
    if report.exists() and source.exists() and report.samefile(source):
        raise ValueError("The report would overwrite the register. Give --report another name, ending in .html.")
    if (report.exists() and not report.is_file()) or not report.parent.is_dir():
        raise ValueError(f"The report cannot be written to {str(report)!r}. Name a file in a folder that exists.")
    if report.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise ValueError("The report is a web page, and would overwrite data. Give --report a name ending in .html.")


def _write_atomically(path: Path, content: str) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
