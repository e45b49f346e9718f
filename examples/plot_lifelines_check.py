"""
Does another package get the same answer?
=========================================

Real data: 41 breakdown times of an insulating fluid (Meeker and Escobar, 1998).

``cross_check`` refits a model with lifelines, and ``LifelinesFitter`` lets lifelines cross-validate ours.
"""

import matplotlib.pyplot as plt
import numpy as np
from lifelines import WeibullAFTFitter
from lifelines.utils import k_fold_cross_validation

from skrel import CensoredWeibullMLE
from skrel.datasets import load_insulating_fluid
from skrel.interop import LifelinesFitter, cross_check

fluid = load_insulating_fluid()
frame = fluid.frame.assign(kv=np.log(fluid.frame.kv), event=1)
result = cross_check(CensoredWeibullMLE(), frame[["kv"]], fluid.target)
print(result.status, result.message, result.parameters, sep="\n")

# %%
# On the same folds, the two packages get the same scores.

_, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
for name, fitter, marker in (
    ("lifelines", WeibullAFTFitter(), "o"),
    ("skrel", LifelinesFitter(CensoredWeibullMLE()), "x"),
):
    scores = k_fold_cross_validation(fitter, frame, "time", "event", k=5, seed=0)
    ax.plot(range(1, 6), scores, marker, fillstyle="none", markersize=10, label=name)
ax.set(xlabel="Fold", xticks=range(1, 6), ylabel="Held-out log-likelihood per specimen")
_ = ax.legend()
