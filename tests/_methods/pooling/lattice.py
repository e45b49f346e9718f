"""The pooled model by brute force, for huge groups beside small ones. It shares no code with the estimator.

Each pair of spreads has an even lattice of its own, in u = log shape and w = log life. A huge group's likelihood is
taken as normal, so that its average over the population has a closed form.
"""

import numpy as np
from chain import level_of, log_likelihoods
from scipy import optimize, special, stats

from skrel import make_interval_target


def inspected(units, shape=3, scale=80):
    """Rows (lower, upper, count) of three cohorts of this many, which failed as expected between inspections."""
    rows = []
    for age in (20, 30, 45):
        edges = np.linspace(0, age, 4)
        failed = np.round(units * np.diff(-np.expm1(-((edges / scale) ** shape))))
        rows += [*zip(edges[:-1], edges[1:], failed), (age, np.inf, units - failed.sum())]
    return [row for row in rows if row[2]]


def as_data(groups):
    lower, upper, count = np.concatenate(groups).T
    labels = np.repeat(np.arange(len(groups)), [len(rows) for rows in groups])
    return labels, make_interval_target(lower, upper, entry=0, count=count)


def _log_likelihood(y, u, w, level):
    shape, life = (np.exp(values).reshape(-1, 1) for values in np.broadcast_arrays(u, w))
    return log_likelihoods(y, np.zeros(len(y), int), shape, life, level).reshape(np.broadcast(u, w).shape)


def _as_normal(y, level):
    def cost(point):
        return -_log_likelihood(y, *point, level)

    best = optimize.minimize(cost, [1.1, 3.4], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-8}).x
    steps = 1e-4 * np.eye(2)
    hessian = [[cost(best + a + b) - cost(best + a - b) for a in steps] for b in steps]
    hessian = np.subtract(hessian, [[cost(best - a + b) - cost(best - a - b) for a in steps] for b in steps]) / 4e-8
    return best, np.linalg.inv(hessian)


@np.errstate(all="ignore")
def posterior_chances(huge, small, ages, n_spreads=24, n_nodes=81):
    """Chances of failing between two ages, and their weights: a row for each small group, and one for a new group."""
    labels, y = as_data(huge + small)
    level = level_of(y)
    means, covariances = map(np.array, zip(*(_as_normal(y[labels == group], level) for group in range(len(huge)))))
    chances, log_weights = [], []
    for of_shape in np.geomspace(5e-5, 1.2, n_spreads):
        for of_life in np.geomspace(2e-5, 2.4, n_spreads):
            spreads = np.array([of_shape, of_life])
            precisions = np.linalg.inv(covariances + np.diag(spreads**2))
            of_typical = np.linalg.inv(precisions.sum(0))
            centre = of_typical @ np.einsum("gij,gj->i", precisions, means)
            misfit = np.einsum("gi,gij,gj", means - centre, precisions, means - centre)
            log_mass = (np.linalg.slogdet(precisions)[1].sum() + np.linalg.slogdet(of_typical)[1] - misfit) / 2
            log_mass += np.log(spreads).sum() - ((spreads / [0.25, 0.5]) ** 2).sum() / 2
            axes = centre[:, None] + np.sqrt(np.diag(of_typical) + spreads**2)[:, None] * np.linspace(-8, 8, n_nodes)
            u, w = np.meshgrid(*axes, indexing="ij")
            typical = stats.multivariate_normal(centre, of_typical).logpdf(np.dstack([u, w]))
            typical = special.softmax(typical) * stats.norm.pdf(u, np.log(1.5))
            left, right = (special.softmax(-(((x[:, None] - x) / s) ** 2) / 2, axis=1) for x, s in zip(axes, spreads))
            own = [_log_likelihood(y[labels == len(huge) + group], u, w, level) for group in range(len(small))]
            log_mass += sum(values.max() for values in own)
            own = [np.exp(values - values.max()) for values in own] + [np.ones(u.shape)]
            averages = [left @ values @ right.T + 1e-100 for values in own]
            typical = typical * np.prod(averages, axis=0)
            masses = [values * (left.T @ (typical / average) @ right) for values, average in zip(own, averages)]
            log_weights.append(np.log(masses).reshape(len(own), -1) + log_mass)
            start, end = (np.minimum(level * (age / np.exp(w)) ** np.exp(u), 1e300) for age in ages)
            chances.append(np.where(end < 1e300, -np.expm1(start - end), 1).ravel())
    return np.concatenate(chances), special.softmax(np.hstack(log_weights), axis=1)
