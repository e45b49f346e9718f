"""
Which family fits, and does the choice matter?
==============================================

Real data: 70 diesel generator fans, of which 12 have failed (Meeker and Escobar, 1998).
"""

import matplotlib.pyplot as plt
import numpy as np

import skrel
from skrel.datasets import load_generator_fans
from skrel.model_selection import compare_models
from skrel.plotting import CumulativeHazardDisplay, ReliabilityDisplay

y = load_generator_fans().target
models = {
    "Weibull": skrel.CensoredWeibullMLE(),
    "Lognormal": skrel.CensoredLogNormalMLE(),
    "Normal": skrel.CensoredNormalMLE(),
    "Weibull by least squares": skrel.LeastSquaresFit(positions="failure-ratio"),
}
print(compare_models(models, y).drop(columns="note").round(2))

# %%
# Weibull and lognormal fit equally well and agree on B10 life, which lies within the data. Their medians lie
# beyond the data and differ by a third. Least squares through the failure ratio, a method from the power
# literature, is biased towards short lives.

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for name, model in models.items():
    ReliabilityDisplay.from_estimator(model.fit(y), times=np.linspace(0, 40_000, 200), level=None, name=name, ax=left)
CumulativeHazardDisplay.from_estimator(skrel.NelsonAalenFit().fit(y), name="Nelson-Aalen", ax=right)
_ = CumulativeHazardDisplay.from_estimator(skrel.FailureRatioFit().fit(y), level=None, name="Failure ratio", ax=right)
