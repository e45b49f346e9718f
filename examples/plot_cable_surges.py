"""
How reliable is a cable, judging only by the surges it sees?
============================================================

Simulated data: the seven surge peaks of Chiodo, Di Noia and Mottola (2018). The paper prints six; the seventh
is inferred from its printed sum.

This repeats the paper's two examples: a prior near the truth, and a more pessimistic one.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skrel import LogLogisticBayes, make_target
from skrel.datasets import load_cable_surges
from skrel.plotting import HazardDisplay, PriorPosteriorDisplay, ReliabilityDisplay
from skrel.priors import OddsPrior, ReliabilityPrior

peaks = load_cable_surges().target

# %%
# The expert's belief is about the reliability R at 25 years. An inverse-gamma density with the same mean and
# variance is a close match for the odds that follow from it.

belief = stats.beta(49.5, 49.5)
matched = LogLogisticBayes(ReliabilityPrior(mean=0.5, cv=0.1)).fit(peaks).odds_prior_
_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.2), layout="constrained")
left.plot(reliability := np.linspace(0.3, 0.7, 200), belief.pdf(reliability))
left.set(xlabel="Reliability at age 25", ylabel="Prior density")
right.hist(1 / belief.rvs(20_000, random_state=0) - 1, 60, density=True, alpha=0.4, label="Simulated")
right.plot(odds := np.linspace(0.4, 2.2, 200), matched.pdf(odds), label="Inverse gamma")
right.set_xlabel("Odds at age 25")
_ = right.legend()

# %%
# Seven peaks move either prior towards lower odds.

models = {mean: LogLogisticBayes(OddsPrior(mean, cv=0.2057)).fit(peaks) for mean in (1.02, 1.2)}

_, axes = plt.subplots(2, 2, figsize=(9.5, 6), sharex="col", layout="constrained")
for (mean, model), row in zip(models.items(), axes):
    print(f"Prior mean {mean}; maximum-likelihood odds {model.odds_mle_:.4f}\n{model.summary(level=0.9).round(4)}\n")
    for parameter, ax in zip(("odds", "reliability"), row):
        PriorPosteriorDisplay.from_estimator(model, parameter=parameter, ax=ax)
        ax.set_title(f"Prior mean odds {mean}")

# %%
# The same odds give the life at every age. Failure records, when there are some, refine them further: here
# (simulated) 2 of 30 cables have failed in 12 years.

lives = make_target([7, 11, 12], [True, True, False], count=[1, 1, 28])
combined = LogLogisticBayes(models[1.02].posterior_, observed="life").fit(lives)

_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
for name, model in {"Surges": models[1.02], "Surges and lives": combined}.items():
    ReliabilityDisplay.from_estimator(model, times=np.linspace(0, 80, 100), name=name, ax=left)
    HazardDisplay.from_estimator(model, times=np.linspace(0, 80, 100), name=name, ax=right)
