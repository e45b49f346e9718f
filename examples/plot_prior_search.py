"""
Which prior predicts our field data best?
=========================================

Simulated data: the ten switchgear lives of Zhang et al. (2017).

A prior's parameters can be searched like any others. Tuning a prior to the data uses them twice, so treat the
search as a check on the prior, and expect the bounds of the winner to be a little too narrow.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV

import skrel
from skrel.datasets import load_switchgear
from skrel.exceptions import PriorConflictWarning
from skrel.model_selection import FailureStratifiedKFold
from skrel.priors import MomentPrior

warnings.simplefilter("ignore", PriorConflictWarning)  # the grid holds poor priors on purpose

model = skrel.MaxEntWeibullBayes(MomentPrior(shape_mean=1.7, shape_std=0.25, scale_mean=3740, scale_std=420))
grid = {"prior__scale_mean": np.arange(1500, 9001, 750), "prior__scale_std": [200, 600, 1400]}
search = GridSearchCV(model, grid, cv=FailureStratifiedKFold(5)).fit(load_switchgear().target)
print(search.best_estimator_.prior)
print("B10 life: {:.0f} to {:.0f} hours".format(*skrel.predict_life(search).quantile_interval(0.1)))

# %%
# A confident prior does slightly better when it is right, and much worse when it is wrong.

_, ax = plt.subplots(layout="constrained")
for std, rows in pd.DataFrame(search.cv_results_).groupby("param_prior__scale_std"):
    ax.plot(rows.param_prior__scale_mean, rows.mean_test_score, "o-", label=f"scale_std = {std}")
ax.set(xlabel="Prior scale_mean (hours)", ylabel="Held-out log predictive density")
_ = ax.legend()
