"""The prior and posterior densities of a fit, as a table to plot."""

import numpy as np
import pandas as pd

from .estimator import MaxEntWeibullBayes


def weibull_densities(model: MaxEntWeibullBayes, parameter: str) -> pd.DataFrame:
    ends = model.summary(level=0.99 if model.prior is None else 0.9999).loc[parameter]
    edges = np.geomspace(ends.lower, ends.upper, 91)
    below = [model.posterior_probability(**{parameter: (0, edge)}) for edge in edges]
    data = pd.DataFrame({"posterior": np.diff(below) / np.diff(edges)}, (edges[1:] + edges[:-1]) / 2)
    if model.prior_ is not None:
        mean = getattr(model.prior_, f"{parameter}_mean")
        std = getattr(model.prior_, f"{parameter}_std")
        wider = np.linspace(max(mean - 3.5 * std, 0), mean + 3.5 * std, 120)
        data = data.reindex(data.index.union(wider)).interpolate("index", limit_area="inside").fillna(0)
        data["prior"] = np.exp(model.prior_._density(parameter).log_density(data.index.to_numpy()))
    return data.rename_axis(f"Weibull {parameter}")
