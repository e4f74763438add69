"""A real fit along the level, with a law of the user's own. The benchmarks fit the others."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import degbayes as db
from tests.helpers import assert_shares

pytestmark = [pytest.mark.sampler, pytest.mark.slow]


def panel(xp, level, slope, bend, twist):
    x = xp.log(level / xp.cos(np.pi * level / 152.4) / 24)
    return x * (slope + x * (bend + x * twist))


PRIORS = dict.fromkeys(["slope", "bend", "twist"], db.priors.Normal(mean=0.5, sd=2))
LAW = db.CustomLaw(name="panel", function=panel, parameters=PRIORS, linear=list(PRIORS))


@pytest.fixture(scope="module")
def panels(real_data):
    data = db.read_inspections(real_data / "virkler.csv")
    return data.select(data.units[::2]), data.select(data.units[1::2])


@pytest.fixture(scope="module")
def fit(panels):
    model = db.Model.named("crack-lognormal").changed(law=LAW, unit_effects=["rate", "slope"])
    return model.fit(panels[0], seed=1)


def test_a_lognormal_rate_forecasts_the_panels_that_were_left_out(fit, panels):
    assert fit.diagnostics.converged
    table = panels[1].to_frame()
    lives = table.groupby("unit")["time"].max()
    shares = np.array([0.1, 0.5, 0.9])
    assert_shares([(lives <= t).sum() for t in fit.failure_time(49.8).quantile(shares)], 34, shares)

    early = table[table["level"] <= 30]
    remaining = fit.remaining_life(early, 49.8, draws=100).table(shares)
    left = (lives - remaining["time"])[remaining.index]
    assert_shares([(left <= remaining[share]).sum() for share in shares], 34, shares)
    # A record is worth having: it beats what the other panels had left.
    assert (left - remaining[0.5]).std() < left.std()


def test_a_fit_holds_the_name_of_a_custom_law_and_never_its_code(fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    assert b"152.4" not in path.read_bytes()
    bare = db.load(path)
    assert bare.summary().equals(fit.summary())
    with pytest.raises(db.ModelError, match=r"custom law 'panel'.*degbayes.load\(path, law="):
        bare.failure_time(49.8)
    command = [sys.executable, "-m", "degbayes", "predict", path, "--threshold", "49.8"]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (run.returncode, "Traceback" in run.stderr) == (2, False)

    whole = db.load(path, law=LAW)
    assert_allclose(whole.failure_time(49.8).cdf(2.4e5), fit.failure_time(49.8).cdf(2.4e5))
    with pytest.raises(db.ModelError, match="not the custom law 'other'"):
        db.load(path, law=db.CustomLaw(name="other", function=panel))
    with pytest.raises(db.ModelError, match="another likelihood"):
        db.load(path, law=db.CustomLaw(name="panel", function=lambda xp, z, **_: xp.log(z)))


def test_forecasts_outside_the_fitted_lengths_say_so(fit):
    with pytest.warns(db.ExtrapolationWarning, match="starts from 2.5.*begin at 9"):
        fit.failure_time(49.8, start=2.5)
    lone = pd.DataFrame({"specimen": ["a"], "cycles": [1000], "length_mm": [2.5]})
    with pytest.warns(db.ExtrapolationWarning, match="starts from 2.5"):
        fit.remaining_life(lone, 49.8)
