"""
An answer for every make
========================

Simulated data: ten makes of transformer, aged 5 to 45. The makes differ in life and in shape about a typical B10 of 40
years. Several have only a failure or two, and some have none.
"""

import numpy as np
import pandas as pd

import skrel
from skrel.fleet import forecast_failures
from skrel.plotting import PooledLifeDisplay

rng = np.random.default_rng(3)
names = np.array(list("ABCDEFGHIJ"))
true_b10 = 40 * np.exp(0.3 * rng.normal(size=10))
true_shape = 3 * np.exp(0.2 * rng.normal(size=10))
make = np.repeat(np.arange(10), [300, 120, 80, 60, 40, 40, 30, 30, 20, 10])
age = rng.uniform(5, 45, len(make))
life = true_b10[make] * (rng.exponential(size=len(make)) / -np.log(0.9)) ** (1 / true_shape[make])
X = pd.DataFrame({"make": names[make]})
y = skrel.make_target(np.minimum(life, age), life < age)

# %%
# The first rows of the summary describe the population: the typical make, and how far makes differ from it in log
# life and log shape.

model = skrel.PooledWeibullBayes().fit(X, y)
print(model.summary().head(4).round(2))

# %%
# A make with many failures keeps its own fit. One with few is pulled towards the others, and one with none still has
# bounds. The crosses are the truth.

display = PooledLifeDisplay.from_estimator(model, X, y)
_ = display.ax_.plot(true_b10, np.arange(10), "x", color="black")

# %%
# A make that has not been bought yet has the wider life of the population. The bounds on the fleet's total allow for
# the error that all makes share.

print("B10 of a new make: {:.0f} to {:.0f} years".format(*model.predict_life().quantile_interval(0.1)))
running = ~y["event"]
print(forecast_failures(model, age[running], [1, 5, 10], X=X[running], random_state=0).round(1))
