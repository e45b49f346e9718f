"""
What if our records began long after the fleet was installed?
=============================================================

Simulated data: a fleet installed over 70 years, with records for the last 15.

Units that failed before records began are missing, and the ones we know of are the survivors. Each must count
only from the age at which it entered the records.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skrel import CensoredWeibullMLE, make_target
from skrel.datasets import make_fleet
from skrel.plotting import ReliabilityDisplay

fleet = make_fleet(600, shape=3, scale=55, max_age=70, record_length=15, random_state=0).frame

_, ax = plt.subplots(figsize=(7.5, 3.6), layout="constrained")
some = fleet.head(14).sort_values("installed").reset_index()
ax.hlines(some.index, 0, some.entry, color="0.6", linestyle=":", label="Before records began (late entry)")
ax.hlines(some.index, some.entry, some.time, label="On record")
ax.plot(some.time[some.event], some.index[some.event], "X", color="C3", label="Failed")
ax.plot(some.time[~some.event], some.index[~some.event], ">", color="C0", label="Still running (censored)")
ax.set(xlabel="Age (years)", ylabel="Units", yticks=[], xlim=(0, 75))
_ = ax.legend(loc="lower right")

# %%
# Leaving out ``entry`` makes the fleet seem to last years longer than it does, with bounds that miss the truth.

truth = stats.weibull_min(3, scale=55)
_, ax = plt.subplots(layout="constrained")
ax.plot(ages := np.linspace(0, 100), truth.sf(ages), "k--", label="Truth")
print(f"True B10 life: {truth.ppf(0.1):.1f} years")
for name, entry in {"With entry ages": fleet.entry, "Without them": None}.items():
    model = CensoredWeibullMLE().fit(make_target(fleet.time, fleet.event, entry=entry))
    ReliabilityDisplay.from_estimator(model, name=name, ax=ax)
    print("{}: {:.1f} to {:.1f}".format(name, *model.predict_life().quantile_interval(0.1)))
