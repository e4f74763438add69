"""The Bayesian tail and Shao's curves, on maxima whose law is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import degbayes as db
from degbayes.extremes.curves import Curves
from tests.helpers import FALSE_ALARM, SIGMAS

pytestmark = pytest.mark.filterwarnings("ignore::degbayes.DegbayesWarning")


def sample(law, size=20_000, seed=0):
    return law.rvs(size, random_state=np.random.default_rng(seed))


def said(result):
    return " ".join(result.cautions)


def test_the_family_holds_the_four_shapes():
    u = np.linspace(2, 4, 9)
    z, xi, r = (u - 2) / 0.7, -0.2, 0.4
    th, y = 1 + xi / r, 2 * np.log(u / 2) / 0.7
    expected = {
        (xi, -2 * xi, 0): z - xi * z**2 / 2,
        (xi, 0, 0): np.log1p(xi * z) / xi,
        (xi, r, 0): ((1 + th * r * z) ** (1 / th) - 1) / r,
        (xi, -2 * xi, 0.35): y - xi * y**2 / 2,
    }
    for shape, depth in expected.items():
        curves = Curves(2.0, -3.0, 0.7, *shape)
        assert_allclose(curves.depth(np, u), depth, atol=1e-12)
        assert_allclose(curves.level(np.exp(curves.log_probability(u))), u)
        assert_allclose(curves.moved(1.0).log_probability(u), curves.log_probability(u))


def test_intervals_hold_the_truth():
    laws, hits = [stats.rayleigh(), stats.gumbel_r(), stats.lognorm(0.5), stats.chi2(4)] * 8, 0
    for seed, law in enumerate(laws):
        found = db.fit_tail(sample(law, 5000, seed), seed=seed).exceedance(law.isf(1e-5))
        hits += found.lower[0] < 1e-5 < found.upper[0]
    assert stats.binom.cdf(hits, len(laws), 0.9) > FALSE_ALARM


def test_the_draws_and_the_pymc_model_match_direct_integration():
    """Two shapes with no third parameter, written out again from their formulas."""
    edges, above, total = np.arange(3.0, 9), np.array([900, 420, 170, 66, 20, 7]), 10**4
    counts = db.Maxima.from_counts(edges, above, total)
    tail = db.fit_tail(counts, top=900, shapes=["quadratic", "pareto"], seed=1)
    grid = np.meshgrid(np.linspace(-0.2, 0.7, 181), np.arange(-0.399, 0.3, 0.002))
    log_scale, xi = (x.reshape(-1, 1) for x in grid)
    z, peaks = (np.append(edges, 10) - 3) / np.exp(log_scale), -np.log1p(-0.09)
    with np.errstate(all="ignore"):
        depths = np.array([z - xi * z**2 / 2, np.log(np.maximum(1 + xi * z, 0)) / xi])
        beyond = -np.expm1(-peaks * np.exp(-depths))
        shares = -np.diff(beyond[..., :-1], append=0) / 0.09
        logs = np.log(shares) @ -np.diff(above, append=0) + stats.norm.logpdf(xi[:, 0], 0, 0.5)
    logs = np.fmax(logs, -np.inf)
    logs[0] = np.where(xi[:, 0] < 0, logs[0] + np.log(2), -np.inf)
    weights = special.softmax(logs)

    slack = SIGMAS * 0.5 / np.sqrt(2000)
    assert_allclose(tail.weights, weights.sum(axis=1), atol=slack)
    found = tail.exceedance(10)
    for end, share in [(found.lower, 0.05), (found.probability, 0.5), (found.upper, 0.95)]:
        assert weights[beyond[..., -1] < end].sum() == pytest.approx(share, abs=slack)

    model = tail.build(levels=10)
    logp = model.compile_logp(mode="FAST_COMPILE")
    points = [
        {"log_scale": log_scale[i, 0], "pareto_index": xi[i, 0], "extra_log__": 0.0}
        | {"share_above_logodds__": special.logit(0.09)}
        for i in (181 * 150 + 90, 181 * 170 + 70, 181 * 220 + 60)
    ]
    expected = special.logsumexp(logs[:, [181 * 150 + 90, 181 * 170 + 70, 181 * 220 + 60]], axis=0)
    assert_allclose(np.diff([logp(point) for point in points]), np.diff(expected))


def test_levels_invert_probabilities_on_both_sides_of_the_threshold():
    tail, asked = db.fit_tail(sample(stats.gumbel_r()), seed=1), [0.5, 0.2, 0.01, 1e-6]
    found = tail.exceedance_level(asked)
    assert_allclose(tail.exceedance(found.levels).probability, asked, rtol=0.01)
    assert_allclose(tail.exceedance(found.upper).upper[2:], asked[2:], rtol=0.02)
    sweep = tail.exceedance(np.linspace(-5, 40, 200))
    assert (np.diff(sweep.probability) <= 0).all()
    assert 0 < sweep.probability.min() < sweep.probability.max() <= 1


def test_units_change_nothing():
    values = sample(stats.rayleigh())
    plain, scaled = (db.fit_tail(k * values, seed=1).exceedance(5.5 * k) for k in (1, 1e-9))
    assert_allclose(scaled.log_probability, plain.log_probability, rtol=1e-6)


def test_a_bounded_tail_never_reads_as_safe():
    values = sample(stats.uniform())
    found = db.fit_tail(values, seed=1).exceedance([1.5])
    assert found.probability == pytest.approx(1 - 0.05 ** (1 / len(values)))
    assert "no evidence of safety" in said(found)
    assert "may be bounded" in said(found)

    known = db.fit_tail(values, bound=1, seed=1).exceedance([1 - 1e-6, 1.5], interval=0.999)
    assert known.lower[0] < 1e-6 < known.upper[0] < 1e-4
    assert known.probability[1] == 0
    assert "can reach 1" in " ".join(known.notes)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (sample(stats.t(3)), "The tail is heavy"),
        (np.minimum(sample(stats.norm()), 2.8), "cut them off"),
        (np.append(sample(stats.norm()), sample(stats.norm(6, 0.3), 150)), "fits the top"),
        (np.convolve(sample(stats.norm()), np.ones(5), "valid"), "not independent"),
        (sample(stats.expon(), 1000), "shapes disagree"),
        (sample(stats.gumbel_r()), "decades below 5e-05"),
    ],
)
def test_doubts_are_put_in_words(values, words):
    with pytest.warns(db.DegbayesWarning, match=words):
        found = db.fit_tail(values, seed=1).exceedance_level(1e-8)
    assert words in said(found)
    assert "grid" in repr(found)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (np.arange(12.0), {}, "too few maxima: 12"),
        (np.ones(500), {}, "constant column"),
        (np.arange(500) % 2, {}, "too few different"),
        ([1.0] * 99 + [np.nan], {}, "entry 100 .* is nan"),
        (np.ones((60, 2)), {}, "keep each one's maximum"),
        (np.arange(500.0), {"bound": 400}, "not a bound"),
        (np.arange(500.0), {"shapes": ["paretto"]}, "Did you mean 'pareto'"),
    ],
)
def test_bad_maxima_are_refused(values, options, words):
    with pytest.raises(db.DegbayesError, match=words):
        db.fit_tail(values, **options)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_shaos_curves_are_the_same_from_maxima_and_from_counts(version):
    values, levels = sample(stats.rayleigh(), 200_000), np.linspace(3, 3.7, 21)
    counts = db.Maxima.from_counts(levels, (values[:, None] > levels).sum(axis=0), len(values))
    raw, counted = (db.fit_shao(each, version, between=(3, 3.7)) for each in (values, counts))
    assert_allclose(raw.coefficients, counted.coefficients)
    found = raw.exceedance_level([5e-3, 1e-4])
    assert_allclose(raw.exceedance(found.levels).probability, [5e-3, 1e-4])
    assert_allclose(found.levels, stats.rayleigh.isf([5e-3, 1e-4]), rtol=0.05)
    assert np.isnan(found.upper).all()


def test_a_curve_that_turns_back_has_no_answer_beyond():
    levels = np.linspace(10, 22, 21)
    counts = db.Maxima.from_counts(levels, np.round(1e9 * stats.lognorm.sf(levels, 1)), 10**9)
    tail = db.fit_shao(counts)
    assert "seems heavy" in said(tail)
    with pytest.raises(db.QuestionError, match="turns back"):
        tail.exceedance(300)


def test_blank_rows_of_a_lone_column_are_missing_values(tmp_path):
    frame = pd.DataFrame({"max": [1.5, np.nan, 2.5, 3.5, np.nan, 4.5]})
    frame.to_csv(tmp_path / "gaps.csv", index=False)
    assert db.read_maxima(frame).missing == db.read_maxima(tmp_path / "gaps.csv").missing == 2
    (tmp_path / "spaced.csv").write_text("max\n\n1.5\n\n2.5\n\n3.5\n")
    assert db.read_maxima(tmp_path / "spaced.csv").missing == 0


@pytest.mark.filterwarnings("ignore::degbayes.DegbayesWarning")
def test_a_median_far_below_its_mean_says_so():
    tail = db.fit_tail(np.random.default_rng(0).standard_normal(2000), seed=0)
    found = tail.exceedance([2.0, 7.0])
    assert found.mean[0] == pytest.approx(found.probability[0], rel=0.05)
    assert found.mean[1] > 3 * found.probability[1]
    assert any("The mean is the chance to plan for" in words for words in found.cautions)


@pytest.mark.filterwarnings("ignore::degbayes.DegbayesWarning")
def test_a_tail_that_the_data_contradict_says_so():
    rng = np.random.default_rng(0)
    maxima = rng.permutation(np.append(rng.beta(2, 3, 100_000), rng.uniform(1.5, 2, 50)))
    second, third = (db.fit_shao(maxima, version).exceedance([1.4]) for version in (2, 3))
    assert any("50 of the 100,050 maxima passed 1.4" in words for words in second.cautions)
    assert third.probability[0] == pytest.approx(stats.beta.ppf(0.95, 51, 100_000))
