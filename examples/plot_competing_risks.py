"""
Designing out a failure mode
============================

Simulated data: 400 transformers aged 5 to 60. Bushings fail at nearly any age, tap changers wear slowly, and windings
wear out late. The register records which part failed.
"""

import matplotlib.pyplot as plt
import numpy as np

import skrel
from skrel.plotting import CumulativeIncidenceDisplay

rng = np.random.default_rng(0)
parts = np.array(["bushing", "tap changer", "winding"])
lives = np.array([250, 110, 65]) * rng.weibull([1.1, 2.5, 6], (400, 3))
age = rng.uniform(5, 60, 400)
y = skrel.make_target(np.minimum(lives.min(1), age), lives.min(1) < age, cause=parts[lives.argmin(1)])
model = skrel.CompetingRisks().fit(y)
print(model.summary().round(1))

# %%
# The share that each cause has failed: from a Weibull for each, and from Aalen and Johansen's estimate, which assumes
# no family.

_, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
CumulativeIncidenceDisplay.from_estimator(skrel.CompetingRisks(skrel.KaplanMeierFit()).fit(y), ax=axes[1])
CumulativeIncidenceDisplay.from_estimator(model, np.linspace(0, 60, 61), ax=axes[0])
_ = axes[0].set(title="Weibull", ylim=(0, 0.8)), axes[1].set_title("Aalen-Johansen")

# %%
# What would a better part gain? This assumes that the causes are independent.

for gone in (None, *parts):
    life = model.predict_life(causes=[part for part in parts if part != gone])
    lower, upper = life.quantile_interval(0.1)
    print(f"B10 {f'without {gone} faults' if gone else 'today'}: {life.quantile(0.1):.0f} ({lower:.0f} to {upper:.0f})")
