"""The likelihood region, the search of its boundary, and r*, on likelihoods whose answers have closed forms."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skrel._numerics.region import LikelihoodRegion
from skrel._numerics.signed_root import bayesian_log_q, calibrate
from skrel._numerics.solvers import differentiate

RADIUS = stats.norm.ppf(0.975)
COVARIANCE = np.array([[0.5, 0.2, -0.1], [0.2, 0.3, 0.05], [-0.1, 0.05, 0.2]])
#: Of a normal sample with a mean of 0 and a maximum-likelihood standard deviation of 1.
SIZE = 9


def derivatives(function):
    return lambda points, which=None: differentiate(function, points)


def linear(slopes):
    def quantity(points, which):
        return (points * slopes[which]).sum(1), slopes[which], np.zeros((*points.shape, points.shape[1]))

    return quantity


def quadratic(covariance):
    precision = np.linalg.pinv(covariance)
    log_likelihood = derivatives(lambda x: -np.einsum("...i,ij,...j", x, precision, x) / 2)
    return LikelihoodRegion(log_likelihood, np.zeros(len(covariance)), covariance)


def normal_log_likelihood(points):
    mu, log_sigma = np.moveaxis(points, -1, 0)
    return -SIZE * (log_sigma + (1 + mu**2) * np.exp(-2 * log_sigma) / 2)


def normal_sample():
    return LikelihoodRegion(derivatives(normal_log_likelihood), np.zeros(2), np.diag([1, 0.5]) / SIZE)


def deviance(points):
    return 2 * (normal_log_likelihood(np.zeros(2)) - normal_log_likelihood(points))


def maxima(region, slopes, askew=0.3):
    """From starts that are off the answer, so that the search has work to do."""
    ahead = slopes @ region.root
    ahead = ahead / np.linalg.norm(ahead, axis=1, keepdims=True) + askew
    return region.maximise(linear(slopes), RADIUS, region.to_boundary(ahead, RADIUS)[None])


@pytest.mark.parametrize("free", [[1, 1, 1], [1, 0, 1]])
def test_a_quadratic_likelihood_gives_walds_bounds(free):
    covariance = COVARIANCE * np.outer(free, free)
    slopes = np.random.default_rng(0).normal(size=(20, 3))
    found = maxima(quadratic(covariance), slopes)
    errors = np.sqrt(np.einsum("bi,ij,bj->b", slopes, covariance, slopes))
    assert found.solved.all()
    assert_allclose(found.value, RADIUS * errors, rtol=1e-6)
    assert_allclose(found.evaluation.multiplier, errors / RADIUS, rtol=1e-4)


def test_a_normal_sample_gives_its_likelihood_ratio_bounds():
    region = normal_sample()
    mean = np.sqrt(np.expm1(RADIUS**2 / SIZE))
    log_sigma = [optimize.brentq(lambda x: deviance(np.array([0, x])) - RADIUS**2, 0, end) for end in (3, -3)]
    found = maxima(region, np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]]))
    assert_allclose(found.value, [mean, mean, log_sigma[0], -log_sigma[1]], rtol=1e-6)
    assert_allclose(region.points(region.shape_extremes(RADIUS))[:, 1], log_sigma, rtol=1e-4)


def test_the_best_of_several_local_maxima_is_kept():
    quantity = derivatives(lambda x: x[..., 0] ** 2 + 0.1 * x[..., 0])
    starts = RADIUS * np.array([[[-0.96, 0.28]], [[0.96, 0.28]]])
    region = quadratic(np.eye(2))
    assert_allclose(region.maximise(quantity, RADIUS, starts[:1]).value, RADIUS**2 - 0.1 * RADIUS, rtol=1e-6)
    assert_allclose(region.maximise(quantity, RADIUS, starts).value, RADIUS**2 + 0.1 * RADIUS, rtol=1e-6)


def test_an_unbounded_region_gives_no_bound_or_the_limit():
    # However far the second parameter goes, it costs a deviance of only 1.
    log_likelihood = derivatives(lambda x: -(x[..., 0] ** 2 + x[..., 1] ** 2 / (1 + x[..., 1] ** 2)) / 2)
    region = LikelihoodRegion(log_likelihood, np.zeros(2), np.eye(2))
    start = region.to_boundary(np.array([[1.0, 1.0]]), RADIUS)[None]
    assert region.maximise(linear(np.array([[0, 1.0]])), RADIUS, start).value == np.inf
    levelling = region.maximise(derivatives(lambda x: 2 - np.exp(-x[..., 1])), RADIUS, start)
    assert_allclose(levelling.value, 2, rtol=1e-4)


def test_boundary_points_lie_on_the_boundary_all_round():
    region = normal_sample()
    points = region.boundary_points(RADIUS, normal_log_likelihood)[1:]
    assert_allclose(deviance(points), RADIUS**2, rtol=0.05)
    mean = np.sqrt(np.expm1(RADIUS**2 / SIZE))
    assert_allclose([points[:, 0].min(), points[:, 0].max()], [-mean, mean], rtol=0.05)


def test_the_profile_of_a_quadratic_is_the_regression_on_its_last_parameter():
    profile = quadratic(COVARIANCE).profile
    slope = COVARIANCE[:2, 2] / COVARIANCE[2, 2]
    residual = COVARIANCE[:2, :2] - np.outer(slope, slope) * COVARIANCE[2, 2]
    # The penalty that steadies it is a hundredth of the information.
    assert_allclose(profile.points[:, :2], np.outer(profile.points[:, 2], slope), rtol=0.02, atol=1e-6)
    assert_allclose(profile.root[0] @ profile.root[0].T, residual, rtol=0.02)


def test_a_tilt_gives_the_restricted_likelihood():
    restricted = normal_sample().tilted(np.array([0, 1.0]))
    assert_allclose(np.exp(2 * restricted.centre[1]), SIZE / (SIZE - 1), rtol=1e-6)
    assert normal_sample().tilted(np.array([0, SIZE + 1.0])) is None


def corrected_bounds(power):
    """Above the mean, and above and below log sigma, under the prior sigma ** power for log sigma."""
    region = normal_sample()
    slopes = np.array([[1.0, 0], [0, 1], [0, -1]])
    log_q = partial(bayesian_log_q, region, lambda points: power * points[:, 1])
    return calibrate(region, log_q, linear(slopes), RADIUS, slopes)[0] * [1, 1, -1]


@pytest.mark.parametrize("power", [-2, 0, 1])
def test_r_star_is_that_of_a_normal_sample_worked_by_hand(power):
    mean, *log_sigmas = corrected_bounds(power)
    points = np.array([[mean, np.log1p(mean**2) / 2], *([0, x] for x in log_sigmas)])
    sigma = np.exp(points[:, 1])
    score = SIZE * np.abs([mean / sigma[0] ** 2, *(1 - sigma[1:] ** -2)])
    nuisance_information = SIZE * np.r_[2, sigma[1:] ** -2]
    q = score * np.sqrt(nuisance_information / (2 * SIZE**2)) / sigma**power
    r = np.sqrt(deviance(points))
    assert_allclose(r + np.log(q / r) / r, RADIUS, rtol=1e-4)


def test_r_star_nearly_gives_students_and_the_chi_squared_bounds():
    """Likelihood-ratio bounds would leave 0.036 beyond the first, and 0.067 beyond the second."""
    mean, high, low = corrected_bounds(0)
    freedom = SIZE - 1
    variance = stats.invgamma(freedom / 2, scale=SIZE / 2)
    tails = [stats.t.sf(mean * freedom**0.5, freedom), variance.sf(np.exp(2 * high)), variance.cdf(np.exp(2 * low))]
    assert_allclose(tails, 0.025, atol=0.002)
