"""The adaptive grid, on densities with closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate as quadrature
from scipy import special, stats

from skrel._posterior.axis import Axis, Tolerance, places_at, refined, refined_masses
from skrel._posterior.grid import Conditional, Density, integrate
from skrel._posterior.sample import Quantity, Sampling, weighted_quantiles
from skrel._posterior.univariate import Univariate

TAILS = np.array([0.001, 0.025, 0.5, 0.975])


class Banana(Density):
    """The outer parameters are normal, and the inner one is normal about the first one's square."""

    def __init__(self, mean=0.0, sigma=1.0, width=0.1, dimensions=1):
        self.outer = stats.norm(mean, sigma)
        self.width = width
        self.limits = [(-1e3, 1e3)] * dimensions

    def conditional(self, *outer):
        of_outer = sum(self.outer.logpdf(values[..., None]) for values in outer)
        ridge = outer[0][..., None] ** 2
        return Conditional(lambda inner: 7 + of_outer + stats.norm.logpdf(inner, ridge, self.width), [-1, 1])


@pytest.mark.parametrize(("mean", "sigma", "width"), [(0, 1, 0.1), (0, 1, 50), (30, 1e-6, 1e-5), (-3, 4, 1e-3)])
def test_it_finds_a_bent_ridge_of_any_width_far_outside_the_guess(mean, sigma, width):
    grid = integrate(Banana(mean, sigma, width))
    assert grid.converged
    assert grid.log_evidence == pytest.approx(7, abs=1e-7)
    assert_allclose(grid.rule.moments(grid.rule.points)[0], [mean, mean**2 + sigma**2], rtol=1e-7, atol=1e-7)
    assert_allclose(stats.norm(mean, sigma).cdf(grid.outer_quantiles(TAILS)), TAILS, atol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("width", "error"), [(2, 2e-5), (0.1, 2e-5), (1e-6, 1e-3)])
def test_quantiles_of_a_quantity_that_rises_or_falls_within_the_slices(sign, width, error):
    """Where it hardly changes within a slice, the answer is only as fine as the slices."""
    quantity = Quantity.of(lambda points: sign * (points[:, 1] - points[:, 0] ** 2) + points[:, 0])
    tails = TAILS[[0, 1, 3]]
    found = integrate(Banana(width=width)).quantiles(quantity, tails)[:, 0]
    assert_allclose(stats.norm(0, np.hypot(1, width)).cdf(found), tails, atol=error)


def test_two_outer_axes():
    density = Banana(width=0.05, dimensions=2)
    density.tolerance = Tolerance(spacing=0.4, depth=23, aliasing=0.01)
    density.size = 24
    grid = integrate(density)
    assert grid.log_evidence == pytest.approx(7, abs=1e-6)
    # This changes several times as much from one slice to the next as within them.
    along_the_first = Quantity.of(lambda points: points[:, 2] - points[:, 0] ** 2 + points[:, 0])
    assert_allclose(
        stats.norm(0, np.hypot(1, 0.05)).cdf(grid.quantiles(along_the_first, TAILS)[:, 0]), TAILS, atol=2e-3
    )
    assert_allclose(stats.norm.cdf(grid.outer_quantiles(TAILS, 1)), TAILS, atol=1e-4)
    draws = grid.sample(Sampling(2**13, np.random.default_rng(0)))
    assert_allclose(draws.moments(draws.points), [[0, 0, 1], [1, 1, np.sqrt(2)]], atol=0.02)


class TwoPeaks(Density):
    def conditional(self):
        def log_density(x):
            return np.logaddexp(stats.norm.logpdf(x, -5, 0.05), np.log(3) + stats.norm.logpdf(x, 5, 0.05))

        return Conditional(log_density, [-90, 0, 30])


def test_two_narrow_peaks_that_the_bracket_parts():
    grid = integrate(TwoPeaks())
    assert grid.converged
    assert_allclose([grid.log_evidence, grid.rule.weight @ grid.rule.points[:, 0]], [np.log(4), 2.5], rtol=1e-6)


def test_a_density_that_no_grid_resolves_says_so():
    class Comb(Density):
        def conditional(self):
            return Conditional(lambda x: -x * x / 2 + 3 * np.sign(np.sin(1e7 * x)), [-9, 9])

    assert not integrate(Comb()).converged


def test_a_rule_moves_to_where_more_data_would_put_the_weight():
    def log_likelihood(points):
        return stats.norm.logpdf(points[..., 0], 40)

    rule = integrate(Banana()).updated(log_likelihood).rule_without(log_likelihood)
    log_weight = rule.log_weight + log_likelihood(rule.points)
    assert special.logsumexp(log_weight) == pytest.approx(stats.norm.logpdf(40, 0, np.sqrt(2)), abs=1e-6)
    assert special.softmax(log_weight) @ rule.points[:, 0] == pytest.approx(20)


def test_widened_draws_place_a_far_tail_and_plain_ones_have_equal_weights():
    grid = integrate(Banana(width=1))
    draws = grid.sample(Sampling(2**15, np.random.default_rng(0)))
    off_the_ridge = draws.points[:, 1] - draws.points[:, 0] ** 2
    found = weighted_quantiles(
        np.array([draws.points[:, 0], off_the_ridge]), draws.weight, np.array([[1e-4], [0.9999]])
    )
    assert_allclose(found, np.outer([-1, 1], [3.719] * 2), atol=0.02)
    assert_allclose(grid.sample(Sampling.plain(np.random.default_rng(0))).weight, np.full(1024, 1 / 1024))


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(300, 1e-3),
        stats.expon(),
        stats.uniform(2, 3),
        stats.beta(0.5, 0.5),
        stats.gumbel_l(),
        stats.triang(0.3),
    ],
)
def test_one_parameter_may_have_ends_that_jump_or_soar(law):
    density = Univariate(law.logpdf, np.clip(law.support(), -700, 700))
    assert density.grid.log_evidence == pytest.approx(0, abs=2e-5)
    assert_allclose(law.cdf(density.ppf(TAILS)), TAILS, rtol=2e-5)
    assert_allclose(density.cdf(law.ppf(TAILS)), TAILS, rtol=2e-5)
    falling = Quantity.of(lambda points: -points[:, 0])
    assert_allclose(law.sf(-density.quantiles(falling, TAILS)[:, 0]), TAILS, rtol=2e-5)


def test_an_axis_interpolates_a_polynomial_exactly_and_a_law_closely():
    def polynomial(place):
        return np.polyval([1, -2, 0, 3, 1, 0, 5], place / 10)

    assert_allclose(refined(polynomial(np.arange(20) + 0.5), 4)[2:-2], polynomial((np.arange(80) + 0.5) / 4)[2:-2])
    axis = Axis.spanning(-25, 4, 0, 1, 0.25)
    assert axis.weights @ stats.gumbel_l.pdf(axis.nodes) == pytest.approx(
        quadrature.quad(stats.gumbel_l.pdf, -25, 4)[0]
    )
    mass = refined_masses(stats.gumbel_l.logpdf(axis.nodes) + np.log(axis.weights), 8)
    assert_allclose(stats.gumbel_l.cdf(axis.at(places_at(mass, special.ndtri(TAILS)) / 8)), TAILS, atol=2e-5)
