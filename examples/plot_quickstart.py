"""
How long will our fans last?
============================

Real data: 70 diesel generator fans, of which 12 have failed (Meeker and Escobar, 1998).
"""

import matplotlib.pyplot as plt

from skrel import CensoredWeibullMLE, KaplanMeierFit
from skrel.datasets import load_generator_fans
from skrel.plotting import ProbabilityPlotDisplay, ReliabilityDisplay

y = load_generator_fans().target
model = CensoredWeibullMLE().fit(y)
life = model.predict_life()

print("Real data: 70 generator fans, 12 failed. Bounds are 95%.")
print("B10 life: {:.0f} hours ({:.0f} to {:.0f})".format(life.quantile(0.1), *life.quantile_interval(0.1)))
print(
    "Reliability at 8000 hours: {:.3f} ({:.3f} to {:.3f})".format(
        life.reliability(8000), *life.reliability_interval(8000)
    )
)

# %%
# The Weibull follows the Kaplan-Meier curve, which assumes no family, and the failures lie near a straight
# line on Weibull paper. In the shaded region no fan has been seen, and only the family speaks.

_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
ReliabilityDisplay.from_estimator(model, name="Weibull, 95% band", ax=left)
ReliabilityDisplay.from_estimator(KaplanMeierFit().fit(y), level=None, name="Kaplan-Meier", ax=left)
ProbabilityPlotDisplay.from_estimator(model, y, name="Weibull, 95% band", ax=right)
for ax in (left, right):
    ax.set_xlabel("Hours in service")
