"""The ceiling that narrows the search for the shape must never cut off mass."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skrel import MaxEntWeibullBayes, make_target
from skrel.priors import MomentPrior


@pytest.mark.filterwarnings("ignore::skrel.exceptions.PriorConflictWarning")
@pytest.mark.parametrize("scale", [50, 70, 500])
@pytest.mark.parametrize("has_failures", [True, False])
def test_the_evidence_is_that_of_a_plain_grid_however_far_off_the_prior_is(scale, has_failures):
    time = 50 * np.random.default_rng(0).weibull(5, 25)
    event = (np.arange(25) % 4 > 0) & has_failures
    entry = time * np.resize([0, 0.5], 25)
    shapes = np.linspace(0.01, 8, 400)
    scales = scale * np.linspace(0.3, 1.7, 200)
    life = stats.weibull_min(shapes[:, None, None], scale=scales[:, None])
    log_likelihood = (np.where(event, life.logpdf(time), life.logsf(time)) - life.logsf(entry)).sum(2)
    log_prior = stats.norm.logpdf(shapes[:, None], 4, 0.4) + stats.norm.logpdf(scales, scale, scale / 25)
    expected = special.logsumexp(log_likelihood + log_prior) + np.log(np.diff(shapes)[0] * np.diff(scales)[0])
    model = MaxEntWeibullBayes(MomentPrior(4, 0.4, scale, scale / 25)).fit(make_target(time, event, entry=entry))
    assert_allclose(model.log_evidence_, expected, atol=2e-6, rtol=0)
