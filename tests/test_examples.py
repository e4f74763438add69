"""Every script in examples/ runs, and gives an answer that something else confirms."""

import runpy

import numpy as np
import pytest
from scipy import integrate, stats

from tests.conftest import ROOT

pytestmark = pytest.mark.sampler


def holds(band, value):
    return band.lower < value < band.upper


def oxide_life():
    """The age at which the mean path of the example's law is 4 thick."""
    return integrate.quad(lambda z: (0.5 + z) / (1.5 * 0.3), 0.2, 4)[0]


def gust_bound():
    """The sum of each instant's chance, which is a little above the truth."""
    sd = np.sqrt(np.convolve(np.ones(100), 0.64 ** np.arange(20)))
    return stats.norm.sf(9.3 / sd).sum()


CHECKS = {
    "forecast": lambda life, **_: holds(life.cdf_band(0.8 / 1.5e-4, 0.999), 0.5),
    "choose_and_report": lambda found, **_: (
        found.comparison.weights["gamma-units"] > 0.9 and found.checks.passed
    ),
    "plan": lambda age, policy, **_: (
        policy.cost_rate.mean < age.cost_rate.mean < age.run_to_failure.mean
    ),
    # The median of the observed lives.
    "cracks": lambda life, **_: holds(life.cdf_band(116_875, 0.99), 0.5),
    # Five of the ten at 190 C had failed by 1,680 hours.
    "accelerated_life": lambda fit, **_: holds(
        fit.failure_time({"temp_c": 190}).cdf_band(1680, 0.99), 0.5
    ),
    "extremes": lambda levels, **_: levels.lower[1] < 4.69 < levels.upper[1],
    "rare_event": lambda found, **_: 0.4 < found.probability[0] / gust_bound() < 1.6,
    "repairable": lambda fit, **_: holds(fit.failure_time(0.5).cdf_band(100, 0.99), 100 / 5119),
    "states": lambda forecast, pump, **_: holds(
        forecast.cdf_band(500, 0.99), pump.forecast().cdf(500)
    ),
    "own_simulator": lambda fit, **_: holds(fit.level(10).cdf_band(2, 0.98), 0.54),
    "new_law": lambda fit, **_: holds(fit.failure_time(4).cdf_band(oxide_life(), 0.999), 0.5),
}
COSTLY = "cracks", "new_law"


@pytest.mark.filterwarnings("ignore::degbayes.DegbayesWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in COSTLY)) for name in CHECKS]
)
def test_an_example(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert CHECKS[name](**runpy.run_path(str(ROOT / "examples" / f"{name}.py")))
    assert capsys.readouterr().out


def test_no_example_is_left_out():
    scripts = {path.stem for path in (ROOT / "examples").glob("*.py")}
    assert scripts == {*CHECKS, "make_simulated_wear"}
