"""
From a data frame to a tuned model
==================================

Simulated data: 900 transformers from three makers, with their loads. Records began 15 years ago, so the older units
entered late. The true life is Weibull with shape 3. It falls with the load, and is a fifth shorter for maker C.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.inspection import PartialDependenceDisplay
from sklearn.model_selection import GridSearchCV

import skrel
from skrel.metrics import log_likelihood_scorer
from skrel.model_selection import FailureStratifiedKFold, compare_models

rng = np.random.default_rng(0)
X = pd.DataFrame({"maker": rng.choice(["A", "B", "C"], 900), "load": rng.uniform(0.3, 0.9, 900)})
age = rng.uniform(5, 55, 900)
entry = np.maximum(age - 15, 0)
scale = 60 * np.exp(-1.2 * (X["load"] - 0.6)) * np.where(X["maker"] == "C", 0.8, 1)
life = scale * ((entry / scale) ** 3 + rng.exponential(size=900)) ** (1 / 3)  # given that it reached its entry
y = skrel.make_target(np.minimum(life, age), life < age, entry=entry)

# %%
# Search over the ridge penalty. The text column needs no encoder: it is a factor, with A as its
# baseline. Name the scorer whenever a step function may take part, because its own ``score`` is on another scale.

folds = FailureStratifiedKFold(5, shuffle=True, random_state=0)
grid = {"alpha": [0, 10, 100, 1000]}
search = GridSearchCV(skrel.CensoredWeibullMLE(), grid, scoring=log_likelihood_scorer, cv=folds).fit(X, y)
print(search.best_params_)
print(search.best_estimator_.summary().round(2))

# %%
# Kaplan-Meier ignores ``X`` and assumes no family, which makes it the baseline to beat. Here the search runs again
# inside each fold, so that its score is not flattered by the tuning.

models = {"Weibull, tuned": search, "Lognormal": skrel.CensoredLogNormalMLE(), "Kaplan-Meier": skrel.KaplanMeierFit()}
print(compare_models(models, X, y, cv=folds, scoring=log_likelihood_scorer).drop(columns="note").round(3))

# %%
# ``predict`` is the median life, so the partial dependence is in years.

_, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
PartialDependenceDisplay.from_estimator(search, X, ["load", "maker"], categorical_features=["maker"], ax=axes)
axes[1].tick_params(axis="x", rotation=0)
_ = plt.setp(axes, ylabel="Median life (years)", ylim=(0, 70))
