"""The prior and posterior densities of a fit, as a table to plot."""

import numpy as np
import pandas as pd

from .estimator import LogLogisticBayes


def odds_densities(model: LogLogisticBayes, parameter: str) -> pd.DataFrame:
    model.predict_life()  # raises if it is not fitted
    beliefs = {
        name: odds for name, odds in (("prior", model.odds_prior_), ("posterior", model.odds_posterior_)) if odds
    }
    odds = np.unique([np.geomspace(belief.ppf(5e-4), belief.isf(5e-4), 150) for belief in beliefs.values()])
    label = f"{parameter.capitalize()} at age {model.mission_time:g}"
    if parameter == "odds":
        return pd.DataFrame({name: belief.pdf(odds) for name, belief in beliefs.items()}, pd.Index(odds, name=label))
    reliability = 1 / (1 + odds[::-1])
    densities = {name: model.reliability_density(reliability, prior=name == "prior") for name in beliefs}
    return pd.DataFrame(densities, pd.Index(reliability, name=label))
