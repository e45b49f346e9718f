"""The pooled model by Markov chain Monte Carlo, written from its description and sharing no code with it."""

import numpy as np
from scipy import stats


def level_of(y):
    """The cumulative hazard at which the manual says that lives are compared."""
    failed = np.isfinite(y["upper"])
    age = np.where(failed, (np.maximum(y["lower"], y["entry"]) + y["upper"]) / 2, y["lower"])
    return min(np.sum((y["count"] * age)[failed]) / (y["count"] @ (age - y["entry"])), np.log(2))


def log_likelihoods(y, labels, shape, life, level):
    """Of shape (chains, groups), as are `shape` and `life`."""
    k = shape[:, labels]

    def hazard_sum(t):
        return level * (t / life[:, labels]) ** k

    lower = np.maximum(y["lower"], y["entry"])
    exact = y["lower"] == y["upper"]
    terms = hazard_sum(y["entry"]) - hazard_sum(lower)
    terms += np.where(exact, np.log(k * hazard_sum(lower) / lower), 0)
    terms += np.where(exact, 0, np.log(-np.expm1(hazard_sum(lower) - hazard_sum(y["upper"]))))
    return np.nan_to_num(terms * y["count"], nan=-1e300, neginf=-1e300) @ np.eye(labels.max() + 1)[labels]


@np.errstate(all="ignore")
def run_chains(y, labels, spreads=(0.5, 0.25), prior=None, chains=400, steps=1500, seed=0):
    """Draws by name. The last group is a new one. `prior` is two SciPy laws, for the typical shape and scale."""
    rng = np.random.default_rng(seed)
    level = level_of(y)
    groups = labels.max() + 1
    # Columns: log shape, log life, and the two spreads in units of their priors, whose signs do not matter.
    top = np.tile([0.7, np.log(y["lower"].max()), 1, 1], (chains, 1))
    scores = np.zeros((2, chains, groups))

    def unpack(top, scores):
        shape = np.exp(top[:, [0]] + spreads[1] * top[:, [3]] * scores[0])
        return shape, np.exp(top[:, [1]] + spreads[0] * top[:, [2]] * scores[1])

    def log_prior(top):
        log_scale = top[:, 1] - np.log(level) / np.exp(top[:, 0])
        if prior is None:
            typical = stats.norm.logpdf(top[:, 0], np.log(1.5))
        else:
            typical = prior[0].logpdf(np.exp(top[:, 0])) + top[:, 0] + prior[1].logpdf(np.exp(log_scale)) + log_scale
        return typical - (top[:, 2:] ** 2).sum(1) / 2

    fit = log_likelihoods(y, labels, *unpack(top, scores), level)
    kept = []
    for step in range(steps):
        size = rng.choice([0.1, 0.4, 1.2])
        moved = top + size * rng.normal(size=top.shape) * [0.4, 0.4, 1, 1] * (rng.random(4) < 0.6)
        new_fit = log_likelihoods(y, labels, *unpack(moved, scores), level)
        accept = np.log(rng.random(chains)) < (new_fit - fit).sum(1) + log_prior(moved) - log_prior(top)
        top[accept], fit[accept] = moved[accept], new_fit[accept]
        moved = scores + size * rng.normal(size=scores.shape)
        new_fit = log_likelihoods(y, labels, *unpack(top, moved), level)
        accept = np.log(rng.random(fit.shape)) < new_fit - fit - (moved**2 - scores**2).sum(0) / 2
        scores[:, accept], fit[accept] = moved[:, accept], new_fit[accept]
        if step >= steps // 4 and step % 4 == 0:
            shape, life = unpack(top, np.concatenate([scores, rng.normal(size=(2, chains, 1))], axis=2))
            kept.append((shape, life / level ** (1 / shape), np.exp(top[:, 0]), np.abs(top[:, 2:]) * spreads))
    return dict(zip(("shape", "scale", "typical shape", "spreads"), map(np.concatenate, zip(*kept))))
