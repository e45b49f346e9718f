"""
How far can we trust a mean life from a young fleet?
====================================================

Simulated data, after Dent and Gray. Their fleets' ages are not published, so evenly spread ages stand in.

The true mean life is 43 years. The same 100 units are studied at later and later dates.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from skrel.studies import extrapolation_spread

life = stats.norm(43.1, 9.3)
tables = {
    oldest: extrapolation_spread(np.linspace(oldest - 27, oldest, 100), life, n_replications=200, random_state=0)
    for oldest in (35, 38, 42, 46, 50)
}
table = pd.concat(tables, names=["oldest"])
print(table.round(1).to_string())

# %%
# With a handful of failures the estimate scatters over decades, and the Weibull's more than the Normal's. Put in
# your own ages and ``model.predict_life()`` to see where your fleet stands.

_, ax = plt.subplots(layout="constrained")
for name, rows in table.groupby("model"):
    ax.plot(rows.mean_failures, rows["median"], "o-", label=f"{name.capitalize()} fit: median and middle 95%")
    ax.fill_between(rows.mean_failures, rows.lower, rows.upper, alpha=0.18)
ax.axhline(life.mean(), color="k", linestyle="--", label="Truth")
ax.set(xlabel="Average failures among 100 units", ylabel="Estimated mean life (years)")
_ = ax.legend()
