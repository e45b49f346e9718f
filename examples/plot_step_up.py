"""
What service life does a step-up test show?
===========================================

Simulated data: 40 specimens with holds of 1 and 60 minutes. The truth is shape 0.8, exponent 12, scale 60 kV.
"""

import warnings

import matplotlib.pyplot as plt

from skrel import CensoredWeibullMLE, LeastSquaresFit, StepUpCumulativeExposure
from skrel.datasets import load_step_up
from skrel.plotting import ProfileLikelihoodDisplay, StepUpDisplay
from skrel.stress import Constant, Staircase, expected_precision, make_step_up_data

table = load_step_up().frame
X, y = make_step_up_data(table.final_kv, start=table.start_kv, step=table.step_kv, hold=table.hold_min)
model = StepUpCumulativeExposure().fit(X, y)
print(model.summary().round(2))

year = 365.25 * 24 * 60
life = model.predict_life(Constant(12))
print(
    "B10 life at 12 kV: {:.0f} years ({:.1f} to {:.0f})".format(
        life.quantile(0.1) / year, *(bound / year for bound in life.quantile_interval(0.1))
    )
)
print("1% break within 30 years at {:.1f} kV ({:.1f} to {:.1f})".format(*model.withstand_stress(0.01, 30 * year)))

# %%
# With one hold time the likelihood is flat: an exponent of 5 fits as well as one of 50, and their service lives
# differ by many orders of magnitude. The estimator says so, and gives no number.

quick = (table.hold_min == 1).to_numpy()
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    single = StepUpCumulativeExposure().fit(X[quick], y[quick])
print(caught[0].message)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
StepUpDisplay.from_estimator(model, X, y, ax=left)
ProfileLikelihoodDisplay.from_estimator(single, name="One hold time", ax=right)
_ = ProfileLikelihoodDisplay.from_estimator(model, name="Two hold times", ax=right)

# %%
# That could have been seen before testing.

for holds in ([1, 1], [1, 60]):
    plan = expected_precision([Staircase(24, 2, hold) for hold in holds], 20, shape=0.8, exponent=12, scale=60)
    print(f"Holds {holds}: standard error of the exponent {plan.std_err['exponent']:.3g}")

# %%
# Two shortcuts fit a Weibull to the final voltages. They estimate the slope, ``shape * (exponent + 1)``, and not
# the voltage shape, ``shape * exponent``. A large simulated test makes that plain.

steps = model.predict_life(Staircase(0.2, 0.2, hold=1)).sample(20_000, random_state=0) // 1
final_kv = 0.2 + 0.2 * steps
print(f"Voltage shape {model.voltage_shape_:.2f}, slope {model.slope_:.2f}")
print(f"Least squares {LeastSquaresFit(positions='mean').fit(final_kv).shape_:.2f}")
print(f"Plain Weibull fit {CensoredWeibullMLE().fit(final_kv).shape_:.2f}")
