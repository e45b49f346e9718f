"""
When do parts crack, if we only find out at inspections?
========================================================

Real data: 167 turbine parts, inspected eight times (Meeker and Escobar, 1998).

Each crack is known only to lie between two inspections. Turnbull's estimate and the likelihood both use just that.
"""

import matplotlib.pyplot as plt

from skrel import CensoredWeibullMLE, KaplanMeierFit, make_interval_target
from skrel.datasets import load_turbine_cracks
from skrel.plotting import HazardDisplay, ProbabilityPlotDisplay, ReliabilityDisplay

table = load_turbine_cracks().frame
y = make_interval_target(table.lower, table.upper, count=table["count"])
model = CensoredWeibullMLE().fit(y)
print(model.summary().round(2))
print(KaplanMeierFit().fit(y).summary().round(3))

# %%
# The shape is above 1 even at its lower bound, so the rate of cracking rises with age.

_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
ProbabilityPlotDisplay.from_estimator(model, y, name="Weibull", ax=left)
HazardDisplay.from_estimator(model, name="Weibull", ax=right)
for ax in (left, right):
    ax.set_xlabel("Days in service")


# %%
# Turnbull's curve drops at each inspection, but the cracks may have come at any time since the one before. Its band
# allows for that.

ax = ReliabilityDisplay.from_estimator(KaplanMeierFit().fit(y), name="Turnbull, 95% band").ax_
ReliabilityDisplay.from_estimator(model, level=None, name="Weibull", ax=ax)
ax.set_xlabel("Days in service")
