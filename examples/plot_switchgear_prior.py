"""
Can the history of older switchgear sharpen ten new results?
============================================================

Simulated data: the switchgear lives of Zhang et al. (2017), whose worked example this repeats.
"""

import matplotlib.pyplot as plt
import numpy as np

from skrel import MaxEntWeibullBayes
from skrel.datasets import load_switchgear
from skrel.plotting import PriorPosteriorDisplay, PriorSensitivityDisplay
from skrel.priors import BootstrapPrior, MomentPrior

field, history = load_switchgear("field").target, load_switchgear("history").target
priors = {
    "Resampled history": BootstrapPrior(history, random_state=0),
    "The paper's prior": MomentPrior(1.69, 0.0509**0.5, 3740, 180_121**0.5),
}
for name, prior in priors.items():
    model = MaxEntWeibullBayes(prior).fit(field)
    print(f"{name}: shape {model.shape_:.3f}, scale {model.scale_:.0f} h, MTBF {model.mtbf_:.0f} h")

_, axes = plt.subplots(1, 2, figsize=(9.5, 3.6), layout="constrained")
for parameter, ax in zip(("shape", "scale"), axes):
    PriorPosteriorDisplay.from_estimator(model, parameter=parameter, ax=ax)

# %%
# Did the prior expect these lives? A relative marginal likelihood near 0 would say that it did not.

ages = np.sort(field["time"])
print(dict(zip(ages.tolist(), model.relative_marginal_likelihood(ages).round(3).tolist())))

# %%
# How far can the prior move before a conclusion fails? For the paper's censored sample, the shape stays in its
# range over a wide choice of priors. The scale never reaches a probability of 0.8, though the paper says it does.

censored = load_switchgear("censored").target
model = MaxEntWeibullBayes(MomentPrior(1.44, 0.025**0.5, 2962, 198_000**0.5))
_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.6), layout="constrained")
PriorSensitivityDisplay.from_estimator(model, censored, "shape_mean", np.linspace(0.7, 2, 27), shape=(1, 1.7), ax=left)
_ = PriorSensitivityDisplay.from_estimator(
    model, censored, "scale_mean", np.linspace(2000, 4200, 23), scale=(2500, 3500), ax=right
)

# %%
# Only a prior that is surer of the scale would reach it.

_, axes = plt.subplots(1, 2, figsize=(9.5, 3.6), layout="constrained")
for mean, ax in zip((2800, 3300), axes):
    model.set_params(prior__scale_mean=mean)
    PriorSensitivityDisplay.from_estimator(
        model, censored, "scale_std", np.linspace(100, 700, 13), scale=(2500, 3500), ax=ax
    )
    ax.set_title(f"Prior scale_mean {mean}")
