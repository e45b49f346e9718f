"""
Nothing has failed yet. What can we say?
========================================

Simulated data: 40 units that have each run for 30 years without a failure.

The data alone give no estimate. A known shape gives a lower bound, and a prior gives a whole distribution.
"""

import matplotlib.pyplot as plt

from skrel import CensoredWeibullMLE, MaxEntWeibullBayes, make_target
from skrel.exceptions import NotEstimableError
from skrel.plotting import PriorPosteriorDisplay, ReliabilityDisplay
from skrel.priors import MomentPrior

y = make_target([30], [False], count=[40])
try:
    CensoredWeibullMLE().fit(y)
except NotEstimableError as refusal:
    print(refusal)

weibayes = CensoredWeibullMLE(shape=3).fit(y)
bayes = MaxEntWeibullBayes(MomentPrior(shape_mean=3, shape_std=0.5, scale_mean=60, scale_std=15)).fit(y)
for name, model in {"Shape known to be 3": weibayes, "With a prior": bayes}.items():
    bound = model.predict_life().quantile_interval(0.1, side="lower").lower
    print(f"{name}: B10 life is above {bound:.1f} years, at 95%")

# %%
# Thirty years without a failure rule out the short lives that the prior allowed.

_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
PriorPosteriorDisplay.from_estimator(bayes, parameter="scale", ax=left)
ReliabilityDisplay.from_estimator(weibayes, name="Shape known to be 3", ax=right)
_ = ReliabilityDisplay.from_estimator(bayes, name="With a prior", ax=right)
