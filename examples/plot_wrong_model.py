"""
When one Weibull is the wrong model
===================================

Simulated data: 1,500 cables aged 5 to 60. Diggers hit 0.3% of them a year at any age, and the rest wear out with a
shape of 6 and a scale of 65 years. The causes were not recorded.
"""

import matplotlib.pyplot as plt
import numpy as np

import skrel
from skrel.diagnostics import check_fit
from skrel.fleet import forecast_failures, optimal_replacement_age
from skrel.plotting import BacktestDisplay, FitCheckDisplay

rng = np.random.default_rng(0)
age = rng.uniform(5, 60, 1500)
life = np.minimum(rng.exponential(1 / 0.003, 1500), 65 * rng.weibull(6, 1500))
y = skrel.make_target(np.minimum(life, age), life < age)
models = {"One Weibull": skrel.CensoredWeibullMLE(), "Random plus wear-out": skrel.RandomPlusWearOutBayes()}

# %%
# The check by age says where one Weibull is off, and what to try.

_, axes = plt.subplots(1, 2, figsize=(11, 3.8), sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items()):
    print(f"{name}: {check_fit(model.fit(y), y).message}\n")
    FitCheckDisplay.from_estimator(model, y, ax=ax)
    ax.set_title(name)

# %%
# A backtest sets each model's past forecasts beside what happened. Those of one Weibull run low.

_, axes = plt.subplots(1, 2, figsize=(11, 3.8), sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items()):
    BacktestDisplay.from_estimator(model, y, age, cutoffs=[15, 10, 5], horizon=5, random_state=0, ax=ax)
    ax.set_title(name)

# %%
# The data are simulated, so the next ten years are known too.

running = life > age
print("Failures in the next ten years:", np.sum(life[running] < age[running] + 10))
for name, model in models.items():
    expected, lower, upper = forecast_failures(model, age[running], 10, random_state=0).iloc[0]
    policy = optimal_replacement_age(model, planned_cost=1, failure_cost=5)
    print(f"{name}: {expected:.0f} ({lower:.0f} to {upper:.0f}); replace at {policy.age:.0f}")
