"""Repeat the simulation studies of the papers, for the docs page that compares them. All data are simulated.

python examples/benchmarks/papers.py
"""

import numpy as np
import pandas as pd
from scipy import optimize, stats

from skrel.priors import OddsPrior
from skrel.studies import bayes_efficiency, extrapolation_spread, step_up_accuracy

SEEDED = {"n_jobs": -1, "random_state": 0}
CV = 0.2057


def chiodo() -> pd.DataFrame:
    cases = {
        f"{letter}{k}": {"prior": OddsPrior(mean, CV / k)}
        for letter, mean in (("A", 1.02), ("B", 1.2))
        for k in (1, 2, 3)
    }
    cases |= {f"C{k}": {"prior": OddsPrior(mean, CV), "stress": "lognormal"} for k, mean in ((1, 1.02), (2, 1.2))}
    cases["wrong prior"] = {"prior": OddsPrior(1.2, CV), "truth": OddsPrior(1.02, CV)}
    options = {"sample_sizes": [1, 3, 5, 15, 20], "n_replications": 1_000_000, **SEEDED}
    return pd.DataFrame({name: bayes_efficiency(**case, **options).efficiency for name, case in cases.items()}).T


def tsuru(cases: list[tuple[float, float]], **options) -> pd.DataFrame:
    tables = {case: step_up_accuracy(*case, n_replications=300, **options, **SEEDED) for case in cases}
    return pd.concat(tables, names=["a", "n"])


def dent_gray() -> pd.DataFrame:
    """Evenly spread stand-in ages, with the oldest set so as to expect the paper's number of failures."""
    tables = {}
    for name, life, failures in (
        ("reactors", stats.norm(43.1, 9.3), 6.8),
        ("transformers", stats.norm(32.2, 4.4), 17.6),
    ):
        oldest = optimize.brentq(
            lambda age, life, count: life.cdf(np.linspace(3, age, 100)).sum() - count, 5, 90, (life, failures)
        )
        tables[f"{name}, ages 3 to {oldest:.1f}"] = extrapolation_spread(np.linspace(3, oldest, 100), life, **SEEDED)
    return pd.concat(tables)


if __name__ == "__main__":
    nine = [(a, n) for a in (0.3, 1, 1.5) for n in (6.67, 10, 33.3)]
    for title, table in {
        "Chiodo et al., efficiency": chiodo(),
        "Tsuru and Hirose, Table 2": tsuru([(1, m) for m in (6.67, 10, 15, 33.3)], model="independence").xs(
            "voltage_shape", level="parameter"
        ),
        "Table 3, as in the paper": tsuru(nine).xs(("likelihood", "shape"), level=["method", "parameter"]),
        "Table 3, with two holds": tsuru(nine, holds=[1, 60]).query("parameter in ['shape', 'exponent']"),
        "Table 4, with the shape known": tsuru(nine, fix_shape=True).xs("voltage_shape", level="parameter"),
        "Dent and Gray": dent_gray(),
    }.items():
        print(f"\n{title}\n{table.round(3).to_string()}")
