"""
What is the life at a voltage lower than any we tested?
=======================================================

Real data: 41 breakdown times of an insulating fluid at four voltages (Meeker and Escobar, 1998).
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.pipeline import make_pipeline

import skrel
from skrel.datasets import load_insulating_fluid
from skrel.plotting import ProbabilityPlotDisplay
from skrel.stress import InversePower

X, y = load_insulating_fluid(return_X_y=True)
model = make_pipeline(InversePower(), skrel.CensoredWeibullMLE()).set_output(transform="pandas").fit(X, y)
print(model[-1].summary().round(2))

life = skrel.predict_life(model, pd.DataFrame({"kv": [20]}))
lower, upper = life.quantile_interval(0.1)
print(f"B10 life at 20 kV: {life.quantile(0.1)[0]:,.0f} minutes ({lower[0]:,.0f} to {upper[0]:,.0f})")

# %%
# The power law gives every voltage a line of the same slope. The bounds at 20 kV hold only if the law does.

_, ax = plt.subplots(figsize=(7.5, 4.5), layout="constrained")
for kv, rows in X.groupby("kv"):
    ProbabilityPlotDisplay.from_estimator(model, y[rows.index], X=rows.head(1), level=None, name=f"{kv} kV", ax=ax)
_ = ax.set_xlabel("Minutes")
