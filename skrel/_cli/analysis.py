"""The results that the terminal, the JSON and the report show."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from .._data.types import Array
from ..io import Register
from .pooling import BLANK, Pool


@dataclass
class Check:
    name: str  #: "fit", "backtest" or "retirements"
    passed: bool | None  #: None if the data cannot tell
    verdict: str
    advice: str = ""
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def failed(self) -> bool:
        return self.passed is False

    @property
    def message(self) -> str:
        return f"{self.verdict} {self.advice}".strip()

    def as_json(self) -> dict[str, Any]:
        return {"name": self.name, "passed": self.passed, "message": self.message, **self.details}


@dataclass
class Group:
    """One group's rows and results. A group with no estimate has only its counts and a `refusal`."""

    name: str | None
    rows: Array  #: positions in the register
    target: Array
    ages: Array  #: of the rows in service, like the next two
    counts: Array
    ids: Array
    tally: dict[str, float]
    model: Any = None
    refusal: str | None = None
    parameters: pd.DataFrame = field(default_factory=pd.DataFrame)
    b_lives: pd.DataFrame = field(default_factory=pd.DataFrame)
    forecast: pd.DataFrame = field(default_factory=pd.DataFrame)
    causes: pd.DataFrame = field(default_factory=pd.DataFrame)  #: the failures of each, and the B10 life without it
    warnings: list[str] = field(default_factory=list)  #: they bear on B10 or the forecast, and so on the finding
    remarks: list[str] = field(default_factory=list)  #: lesser warnings
    checks: list[Check] = field(default_factory=list)

    @property
    def title(self) -> str:
        return "All units" if self.name is None else self.name or BLANK


@dataclass
class Total:
    """The whole fleet, but for the groups that have no estimate."""

    forecast: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)


@dataclass
class Analysis:
    source: str
    simulated: bool
    register: Register
    model: str
    shape: float | None
    level: float
    horizons: list[float]
    groups: list[Group]
    pool: Pool | None = None
    total: Total = field(default_factory=Total)

    @property
    def fitted(self) -> list[Group]:
        return [group for group in self.groups if group.model is not None]

    @property
    def left_out(self) -> list[Group]:
        """The groups whose units are missing from a total."""
        return [group for group in self.groups if group.model is None and group.tally["running"]]

    @property
    def n_running(self) -> float:
        """The units in a total."""
        return sum(group.tally["running"] for group in self.fitted)

    def as_json(self) -> dict[str, Any]:
        """Plain values, with null for a number that is infinite or not defined."""
        groups = [
            {
                "name": group.name,
                **{f"n_{state}": count for state, count in group.tally.items()},
                "refusal": group.refusal,
                "parameters": records(group.parameters),
                "b_lives": records(group.b_lives),
                "forecast": listed(group.forecast, "horizon"),
                "warnings": group.warnings + group.remarks,
                "causes": listed(group.causes, "cause"),
                "checks": [check.as_json() for check in group.checks],
            }
            for group in self.groups
        ]
        total = {
            "n_running": self.n_running,
            "left_out": [group.name for group in self.left_out],
            "forecast": listed(self.total.forecast, "horizon"),
            "warnings": self.total.warnings,
            "checks": [check.as_json() for check in self.total.checks],
        }
        return {**self.heading_as_json(), "groups": groups, "total": total}

    def heading_as_json(self) -> dict[str, Any]:
        """How the register was read, and what was fitted."""
        settings = {name: getattr(self, name) for name in ("source", "simulated", "model", "level")}
        reading = {name: getattr(self.register, name) for name in ("time_unit", "choices", "notes")}
        skipped = self.register.skipped.to_dict("records")
        population = None if self.pool is None else records(self.pool.population)
        return {"version": __version__, **settings, **reading, "skipped": skipped, "population": population}


def finite_or_null(value: float) -> float | None:
    return value if np.isfinite(value) else None


def records(table: pd.DataFrame) -> dict[Any, dict[str, Any]]:
    rows = table.to_dict("index").items()
    return {name: {key: finite_or_null(value) for key, value in row.items()} for name, row in rows}


def listed(table: pd.DataFrame, index_name: str) -> list[dict[str, Any]]:
    return [{index_name: name, **row} for name, row in records(table).items()]
