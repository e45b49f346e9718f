"""
How many transformers will fail, and which should go first?
===========================================================

Simulated data: 300 units installed over 50 years, with records for the last 30.
"""

from skrel import CensoredWeibullMLE
from skrel.datasets import make_fleet
from skrel.fleet import forecast_failures, optimal_replacement_age, rank_units, spares_needed
from skrel.plotting import ForecastDisplay

fleet = make_fleet(300, random_state=0)
model = CensoredWeibullMLE().fit(fleet.target)
ages = fleet.frame.time[~fleet.frame.event]

print(forecast_failures(model, ages, [1, 5, 10], random_state=0).round(1))
print("Spares for two years, at 99%:", spares_needed(model, ages, 2, service_level=0.99, random_state=0))
_ = ForecastDisplay.from_estimator(model, ages, range(11), random_state=0).ax_.set_xlabel("Years from now")

# %%
# The units most likely to fail within five years.

print(rank_units(model, ages, 5, top=5).round(2).to_string())

# %%
# If a failure costs five times as much as a planned replacement, and money is discounted at 4% a year:

best = optimal_replacement_age(model, planned_cost=1, failure_cost=5, discount_rate=0.04)
print(f"Replace at {best.age:.0f} years, saving {1 - best.cost_rate / best.run_to_failure_cost_rate:.0%}")
