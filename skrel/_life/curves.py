"""Life curves for known parameters. Parameters are arrays that broadcast against ages and times.

The *gain* of a unit of a given age is the hazard that it accumulates over a further time t, so its
reliability is exp(-gain). An age of None means a new unit; it differs from 0 only for the Normal family.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._data.checks import Array
from .._numerics.families import WEIBULL, Family, Standard
from .._numerics.quadrature import gauss_panels
from .._numerics.tools import log_one_minus_exp, log_probability

_MEAN_PANELS = np.r_[-24:-3:3, -3:7:0.5]


class Curves(ABC):
    """A life whose z(t), an increasing function, follows a standard distribution."""

    standard: Standard = WEIBULL.standard
    positive = True  #: whether lives cannot be negative

    @abstractmethod
    def z(self, t: Array) -> Array: ...

    @abstractmethod
    def time(self, z: Array) -> Array:
        """The inverse of `z`."""

    @abstractmethod
    def log_slope(self, t: Array) -> Array:
        """log dz/dt."""

    @abstractmethod
    def parameters(self) -> list[Array]:
        """The parameters that have bounds, each on a scale that has no limits."""

    def z_gain(self, age: Array, t: Array) -> Array:
        return np.maximum(self.z(age + t) - self.z(age), 0)

    def time_gain(self, age: Array, width: Array) -> Array:
        """The inverse of `z_gain`."""
        return np.maximum(self.time(self.z(age) + width) - age, 0)

    def parameter(self, age: None, which: Array) -> Array:
        return np.choose(which.astype(int), self.parameters())

    def log_gain(self, age: Array | None, t: Array) -> Array:
        from_new = np.where(t == np.inf, np.inf, self.standard.log_hazard_sum(self.z(t if age is None else age + t)))
        if age is None:
            return from_new
        z = self.z(age)
        return np.where((z == -np.inf) | (t == np.inf), from_new, self.standard.log_hazard_gain(z, self.z_gain(age, t)))

    def log_hazard(self, age: Array | None, t: Array) -> Array:
        t = t if age is None else age + t
        return self.standard.log_hazard(self.z(t)) + self.log_slope(t)

    def quantile(self, age: Array | None, log_gain: Array) -> Array:
        life = self.time(self.standard.z_at(log_gain))
        if age is not None:
            z = self.z(age)
            life = np.where(z == -np.inf, life - age, self.time_gain(age, self.standard.width_at(z, log_gain)))
        return np.where(np.isinf(log_gain), np.exp(log_gain), life)

    def mean(self, age: Array | None, like: Array) -> Array:
        """The quantile function averaged over the gain, which is a standard exponential variable."""
        shape = np.broadcast_shapes(np.shape(like), *map(np.shape, self.parameters()))
        edges = np.broadcast_to(_MEAN_PANELS, (*shape, len(_MEAN_PANELS)))
        if len(kinks := self.kinks(shape)):  # each panel must be smooth
            gains = self.log_gain(age, np.maximum(kinks - (0 if age is None else age), 0))
            gains = np.clip(np.nan_to_num(gains, nan=-np.inf), _MEAN_PANELS[0], _MEAN_PANELS[-1])
            gains = gains[
                np.abs(gains - _MEAN_PANELS[[0, -1]].mean()).reshape(len(gains), -1).min(1) < np.ptp(_MEAN_PANELS) / 2
            ]
            edges = np.sort(np.concatenate([edges, np.moveaxis(gains, 0, -1)], axis=-1))
        log_gain, log_weight = (np.moveaxis(part.reshape(*shape, -1), -1, 0) for part in gauss_panels(edges))
        return (np.exp(log_weight + log_gain - np.exp(log_gain)) * self.quantile(age, log_gain)).sum(0)

    def kinks(self, shape: tuple[int, ...]) -> Array:
        """The times at which the hazard jumps, along a first axis before those of `shape`."""
        return np.empty(0)


@dataclass
class LocationScaleCurves(Curves):
    """One of the four families."""

    family: Family
    mu: Array
    sigma: Array

    def __post_init__(self) -> None:
        self.standard, self.positive = self.family.standard, self.family.logged

    def parameters(self) -> list[Array]:
        return [self.mu, np.log(self.sigma)]

    def z(self, t: Array) -> Array:
        return (self.family.axis(t) - self.mu) / self.sigma

    def time(self, z: Array) -> Array:
        axis = self.mu + self.sigma * z
        return np.exp(axis) if self.positive else axis

    def log_slope(self, t: Array) -> Array:
        return -np.log(self.sigma) - (np.log(t) if self.positive else 0)

    def z_gain(self, age: Array, t: Array) -> Array:
        return (np.log1p(t / age) if self.positive else t) / self.sigma

    def time_gain(self, age: Array, width: Array) -> Array:
        return age * np.expm1(self.sigma * width) if self.positive else self.sigma * width

    def log_hazard(self, age: Array | None, t: Array) -> Array:
        t = np.minimum(t if age is None else age + t, 1e300)
        value = super().log_hazard(None, t)
        if not self.positive or np.all(t):
            return value
        at_zero = np.where(self.sigma == 1, -self.mu, np.inf * (self.sigma - 1))
        return np.where(t > 0, value, np.where(self.family.has_shape & (self.mu < np.inf), at_zero, -np.inf))

    def mean(self, age: Array | None, like: Array) -> Array:
        from_new = np.exp(self.mu + self.standard.log_moment(self.sigma)) if self.positive else self.mu
        if age is None:
            return from_new + np.zeros_like(like)
        z = self.z(age)
        if self.positive:
            remaining = age * np.exp(self.standard.log_tail_moment(z, self.sigma))
        else:  # far in the tail the difference cancels, and a continued fraction takes over
            remaining = self.sigma * np.where(
                z > 100, 1 / (z + 2 / (z + 3 / z)), np.exp(self.standard.log_hazard(z)) - z
            )
        return np.where(z == -np.inf, from_new, remaining)


@dataclass
class GeneralisedExponentialCurves(Curves):
    """F = (1 - exp(-rate t)) ** shape. Here z is the log of the cumulative hazard."""

    log_shape: Array
    log_rate: Array

    def parameters(self) -> list[Array]:
        return [self.log_shape, self.log_rate]

    def z(self, t: Array) -> Array:
        scaled = np.exp(self.log_rate) * t
        log_cdf = np.exp(self.log_shape) * log_one_minus_exp(-scaled)
        early = np.where(log_cdf < -40, log_cdf, np.log(-log_one_minus_exp(log_cdf)))
        return np.where(scaled - self.log_shape > 40, np.log(scaled - self.log_shape), early)

    def time(self, z: Array) -> Array:
        early = -log_one_minus_exp(log_probability(z) / np.exp(self.log_shape))
        return np.where(z > np.log(40), np.exp(z) + self.log_shape, early) / np.exp(self.log_rate)

    def log_slope(self, t: Array) -> Array:
        return self.log_hazard(None, t) - self.z(t)

    def log_hazard(self, age: Array | None, t: Array) -> Array:
        t = np.minimum(t if age is None else age + t, 1e300)
        scaled = np.exp(self.log_rate) * t
        early = self.log_shape - scaled + np.expm1(self.log_shape) * log_one_minus_exp(-scaled) + np.exp(self.z(t))
        return self.log_rate + np.where(scaled - self.log_shape > 40, 0, early)
