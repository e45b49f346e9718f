"""
Retired before they could fail
==============================

Simulated data: 500 breakers at two kinds of site, with the same true B10 life of 34 years. Inland, inspections catch
most units that are about to fail, and they are retired up to 3 years early.
"""

import matplotlib.pyplot as plt
import numpy as np

import skrel
from skrel.diagnostics import compare_groups, retirement_sensitivity

rng = np.random.default_rng(0)
site = rng.choice(["coast", "inland"], 500)
age = rng.uniform(10, 60, 500)
life = 60 * rng.weibull(4, 500)
caught = (site == "inland") & (rng.random(500) < 0.8)
end = np.where(caught, life - rng.uniform(0, 3, 500), life)
retired = caught & (end < age)
y = skrel.make_target(np.minimum(end, age), (end < age) & ~retired)

# %%
# By their failures, the inland breakers look far better.

comparison = compare_groups(y, site)
print(comparison.table.round(1), f"\np = {comparison.p_value:.1g}")

# %%
# No check can show that this is the work of the retirements. The range shows that it could be.

inland = site == "inland"
table = retirement_sensitivity(skrel.CensoredWeibullMLE(), y[inland], retired[inland], within=3)
_, ax = plt.subplots(figsize=(7, 2.6), layout="constrained")
ax.errorbar(table.estimate, table.index, xerr=[table.estimate - table.lower, table.upper - table.estimate], fmt="o")
ax.axvline(60 * (-np.log(0.9)) ** (1 / 4), color="black", linestyle=":", label="Truth")
ax.set(xlabel="B10 life inland (years), with 95% bounds", ylabel="Retired units as", ylim=(2.5, -0.5))
_ = ax.legend()
