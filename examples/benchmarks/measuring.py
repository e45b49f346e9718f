"""Time, peak memory and simulated data for the benchmarks."""

import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

#: The time of a small job depends on its data, by a factor of five for some peers. So it is run on this many samples.
SAMPLES = 11


def best_time(work: Callable[[], Any], budget: float = 1.5, slow: float = 10) -> tuple[float, Any]:
    """The fastest run within a budget of seconds, and the answer. Work that is not `slow` runs three times."""
    times: list[float] = []
    while sum(times) < budget or (len(times) < 3 and min(times) < slow):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def extremes(values: Sequence[float] | np.ndarray) -> str:
    """The range over several samples; nothing for a single one."""
    return f"{figure(min(values))} to {figure(max(values))}" if len(values) > 1 else ""


def peak_megabytes(work: Callable[[], Any]) -> float:
    """Beyond the input, in a run of its own because tracing is slow."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def censored_lives(size: int, scale: float | np.ndarray = 50.0, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Weibull lives of shape 2, about half of them censored."""
    rng = np.random.default_rng(seed)
    life, stop = scale * rng.weibull(2, size), rng.uniform(0, 90, size)
    return np.minimum(life, stop), life <= stop
