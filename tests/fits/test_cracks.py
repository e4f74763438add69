import numpy as np
import pytest
from scipy import stats

import degbayes as db
from degbayes.prediction.comparison.candidates import reasons_to_leave_out
from tests.helpers import SIGMAS

pytestmark = [pytest.mark.sampler, pytest.mark.slow]


def test_alloy_a_follows_a_paris_law(real_data):
    """Against its nearest rival; ``benchmarks/real_data.py`` ranks all the candidates."""
    data = db.read_inspections(real_data / "alloy_a.csv")
    models = ["paris-diffusion-units", "gamma-power-units"]
    assert not reasons_to_leave_out([db.Model.named(name) for name in models], data, None)
    found = db.analyze(data, 1.6, models=models, seed=1)
    assert found.comparison.best.model.law == db.Paris()
    assert found.life.quantile(0.5) == pytest.approx(117_000, rel=0.08)
    assert sum(found.remaining.failed.values()) == 12
    assert all(fit.diagnostics.converged for fit in found.comparison.fits.values())


def test_the_general_path_model_gives_the_lives_of_alloy_a(real_data):
    fit = db.Model.named("paris-path").fit(real_data / "alloy_a.csv", seed=1)
    assert fit.diagnostics.converged
    lives = fit.failure_time(1.6).quantile([0.1, 0.5, 0.9])
    assert lives == pytest.approx([97_500, 120_000, 157_500], rel=0.08)
    # The sampler's effects, and the ones that a forecast integrates afresh, have one law.
    own = fit.idata["posterior"].to_dataset().sel(unit="21")
    bend, level = own["unit_exponent"] - 1, fit.reference.level
    distance = level * ((level / 0.9) ** bend - (level / 1.6) ** bend) / bend
    left = (distance / (own["rate"] * own["unit_multiplier"]) - 120_000).to_numpy()
    shares = np.array([0.05, 0.5, 0.95])
    seen = [(left < t).mean() for t in fit.remaining_life(threshold=1.6)["21"].quantile(shares)]
    assert (
        abs(seen - shares) < SIGMAS * np.sqrt(shares * (1 - shares) / fit.diagnostics.min_ess)
    ).all()


def test_paris_switching_recovers_simulated_cracks():
    rng = np.random.default_rng(0)
    generator = np.array([[-5.0, 4, 1], [3, -6, 3], [2, 6, -8]]) * 1e-5
    law = np.linalg.lstsq(np.vstack([generator.T * 1e5, np.ones(3)]), [0, 0, 0, 1])[0]
    speeds = np.array([0.5, 1.0, 2.0]) / (law @ [0.5, 1.0, 2.0])
    truth = {"paris_c": 5e-7, "exponent": 1.8, "generator": generator, "speeds": speeds}
    model = db.Model.named("paris-switching")
    known = model.given(
        start=9, rate=5e-7, sigma=4e-6, exponent=1.8, generator=generator, speeds=speeds
    )
    times = [np.cumsum(rng.uniform(2000, 12000, 32)) for _ in range(25)]

    fit = model.fit(known.simulate(25, times=times, seed=rng), seed=1)
    assert fit.diagnostics.converged
    assert 0 < fit.diagnostics.quadrature_error < 0.05
    draws = fit.idata["posterior"]
    for name, value in (truth | {"mean_sojourn": -1 / np.diag(generator)}).items():
        # On the log scale the posteriors are close to normal.
        logs = np.log(abs(draws[name]))
        miss = np.abs(logs.mean(["chain", "draw"]).to_numpy() - np.log(np.abs(value)))
        assert (miss < SIGMAS * logs.std(["chain", "draw"]).to_numpy()).all(), name
    summary = fit.summary()
    relative = (summary["sd"] / summary["mean"]).abs()
    assert relative.filter(like="speeds").max() < 0.1
    assert relative.filter(like="mean_sojourn").max() < 0.3

    shares = np.array([0.05, 0.5, 0.95])
    band = fit.failure_time(40).cdf_band(known.failure_time(40).quantile(shares), interval=0.999)
    assert ((band.lower < shares) & (shares < band.upper)).all()
    # About one life is seen of each of 25 units, so the median is known to 1/5 of a life's sd.
    width = stats.norm.ppf(band.upper[1]) - stats.norm.ppf(band.lower[1])
    assert width == pytest.approx(2 * stats.norm.ppf(0.9995) / 5, rel=0.5)


@pytest.mark.filterwarnings("ignore::degbayes.DegbayesWarning")
def test_too_many_states_gain_nothing_and_say_so():
    model = db.Model(process="gamma", environment=db.Switching(states=2))
    data = db.Model.named("gamma").given(rate=0.1, sigma=0.03).simulate(6, times=range(17), seed=0)
    found = db.compare_states(model, data, [1, 2], seed=1, draws=300)
    assert found.table.loc["gamma-switching-1-state", "behind"] < 2
    assert any("identify" in words for words in found.fits["gamma-switching-2-states"].cautions)
