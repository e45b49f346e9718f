"""Derivatives by central differences, for a batch of points at once."""

from collections.abc import Callable
from functools import cache

import numpy as np

from .._data.types import Array

#: Values, gradients and Hessians, each with the batch on its first axis.
Derivatives = tuple[Array, Array, Array]


@cache
def _stencil(size: int) -> Derivatives:
    axes = np.eye(size)
    pairs = [(i, j) for i in range(size) for j in range(i)]
    ahead = np.array([*axes, *(axes[i] + axes[j] for i, j in pairs)])
    # Each of these rows takes a central second difference along one line through the centre.
    lines = np.hstack([np.full((len(ahead), 1), -2.0), np.eye(len(ahead)), np.eye(len(ahead))])
    second = np.zeros((size, size, lines.shape[1]))
    second[np.diag_indices(size)] = lines[:size]
    for line, (i, j) in zip(lines[size:], pairs):
        second[i, j] = second[j, i] = (line - lines[i] - lines[j]) / 2
    points = np.vstack([np.zeros(size), ahead, -ahead])
    first = points / 2 * (np.abs(points).sum(1, keepdims=True) == 1)
    return points, first, second.reshape(size * size, -1).T


def differentiate(function: Callable[[Array], Array], at: Array, step: float = 1e-4) -> Derivatives:
    """Value, gradient and Hessian by central differences, from one call.

    `at` has shape (batch, k), and `function` maps (batch, points, k) to (batch, points).
    """
    size = at.shape[1]
    points, first, second = _stencil(size)
    values = function(at[:, None, :] + step * points)
    change = values - values[:, :1]
    return values[:, 0], change @ first / step, (change @ second).reshape(-1, size, size) / step**2
