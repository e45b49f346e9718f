"""Time, peak memory and simulated data for the benchmarks."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np


def best_time(work: Callable[[], Any], budget: float = 1.5) -> tuple[float, Any]:
    """The fastest run within a budget of seconds, and the answer. Work that takes under ten runs three times."""
    times: list[float] = []
    while sum(times) < budget or (len(times) < 3 and min(times) < 10):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def peak_megabytes(work: Callable[[], Any]) -> float:
    """Beyond the input, in a run of its own because tracing is slow."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def censored_lives(size: int, scale: float | np.ndarray = 50.0) -> tuple[np.ndarray, np.ndarray]:
    """Weibull lives of shape 2, about half of them censored."""
    rng = np.random.default_rng(0)
    life, stop = scale * rng.weibull(2, size), rng.uniform(0, 90, size)
    return np.minimum(life, stop), life <= stop
