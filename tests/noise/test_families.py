"""Every family of noise, held to SciPy's distribution and to its own density."""

import numpy as np
import pytest
from scipy import stats

from cuqdyn_sbml.noise.registry import FAMILIES

MEAN, LEVEL, DRAWS = 6.5, 0.4, 40_000
SCIPY = {
    "normal": stats.norm,
    "laplace": stats.laplace,
    "student-t": lambda mean, level: stats.t(4, mean, level),
    "poisson": lambda mean, _level: stats.poisson(mean),
    "negative-binomial": lambda mean, level: stats.nbinom(1 / level, 1 / (1 + level * mean)),
}
VALUES = np.array([0.0, 3, 6, 7, 12])


@pytest.fixture(params=FAMILIES)
def family(request):
    return FAMILIES[request.param]


def at(size, mean=MEAN, level=LEVEL):
    return np.full(size, mean), np.full(size, level)


def assert_slopes(family, terms_at, size):
    terms, step = terms_at(*at(size)), 1e-5
    by_mean = (terms_at(*at(size, MEAN + step)).loss - terms_at(*at(size, MEAN - step)).loss) / (2 * step)
    by_level = (
        terms_at(*at(size, level=LEVEL * np.exp(step))).loss - terms_at(*at(size, level=LEVEL / np.exp(step))).loss
    )
    np.testing.assert_allclose(-terms.pull / family.unit(*at(size)), by_mean, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(terms.by_level[0], by_level / (2 * step), rtol=1e-5, atol=1e-7)


def test_against_scipy(family):
    if family.name not in SCIPY:
        pytest.skip("no distribution of SciPy's is named for it")
    theirs, shares = SCIPY[family.name](MEAN, LEVEL), np.array([0.001, 0.025, 0.5, 0.9, 0.975])
    density = theirs.logpmf(VALUES) if family.is_count else theirs.logpdf(VALUES)
    np.testing.assert_allclose(family.terms(VALUES, *at(5)).loss + family.constant(VALUES), -density, rtol=1e-10)
    np.testing.assert_allclose(family.below(VALUES, *at(5)), theirs.cdf(VALUES - 1e-12), rtol=1e-8)
    np.testing.assert_allclose(family.quantile(shares, *at(5)), theirs.ppf(shares), rtol=1e-10)
    np.testing.assert_allclose(family.deviation(*at(1)), theirs.std())


def test_the_density_adds_up_to_the_distribution(family):
    y, step = (np.arange(7.0), 1.0) if family.is_count else (np.arange(6.0005, 7, 0.001), 0.001)
    total = step * np.exp(-family.terms(y, *at(len(y))).loss - family.constant(y)).sum()
    assert total == pytest.approx(np.diff(family.below(np.array([y[0] - step / 2, 7.0]), *at(2)))[0], rel=1e-5)


def test_slopes(family):
    assert_slopes(family, lambda mean, level: family.terms(VALUES, mean, level), 5)


def test_censored_values(family):
    ranges = np.array([[-np.inf, 7.0, 5.0], [6.0, np.inf, 8.0]])
    chances = family.below(np.minimum(ranges[1], 1e9), *at(3)) - family.below(
        np.maximum(ranges[0], -1e9) + 1e-12, *at(3)
    )
    np.testing.assert_allclose(np.exp(-family.censored_terms(ranges, *at(3)).loss), chances, rtol=1e-6)
    assert_slopes(family, lambda mean, level: family.censored_terms(ranges, mean, level), 3)
    for share in (0.01, 0.99):
        drawn = family.quantile_within(ranges, np.full(3, share), *at(3))
        assert ((ranges[0] < drawn) & (drawn < ranges[1])).all()


def test_draws_have_the_stated_spread_information_and_normal_scores(family):
    random = np.random.default_rng(0)
    y = family.draw(random, *at(DRAWS))
    terms = family.terms(y, *at(DRAWS))
    assert y.std() == pytest.approx(family.deviation(*at(1))[0], rel=0.05)
    assert terms.pull.mean() == pytest.approx(0, abs=0.02)
    assert terms.pull.var() == pytest.approx(1, abs=0.04)
    assert terms.by_level[0].var() == pytest.approx(family.level_information(*at(1))[0], rel=0.12)
    assert stats.kstest(family.normal_scores(y, random.random(DRAWS), *at(DRAWS)), "norm").pvalue > 1e-3
