"""Files written by each released format version. These are never regenerated."""

import shutil
from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import degbayes as db

HERE = Path(__file__).parent
FIT = HERE / "fit-v1.nc"


def test_a_version_1_model_file():
    assert db.Model.named(HERE / "model-v1.toml") == db.Model(
        name="every-part",
        description="One of each kind of entry",
        law=db.Paris(),
        process=db.Gamma(),
        clock=db.PowerClock(),
        environment=db.Switching(states=2),
        unit_effects=db.UnitEffects(),
        priors={
            "power": db.priors.Fixed(value=0.5),
            "exponent": db.priors.Normal(mean=1.5, sd=0.2),
            "unit_spread": db.priors.HalfNormal(scale=0.3),
        },
    )


def test_a_version_1_fit():
    fit = db.load(FIT)
    assert fit.model.model_dump(exclude={"description"}) == db.Model.named(
        "gamma-units"
    ).model_dump(exclude={"description"})
    assert (fit.data.units, fit.data.columns.level) == (
        tuple(f"P{i}" for i in range(1, 7)),
        "wear_mm",
    )
    assert (fit.seed, fit.diagnostics.converged) == (1, True)
    assert fit.priors["unit_spread"] == db.priors.HalfNormal(scale=1)
    stored = fit.idata["log_likelihood"]["record"].to_numpy().reshape(-1, 6)
    assert_allclose(fit.log_likelihood(fit.data), stored, atol=1e-5)
    assert_allclose(fit.failure_time(0.8).quantile(0.1), 2848.076, rtol=1e-5)


def test_a_version_1_fit_with_every_kind_of_data():
    fit = db.load(HERE / "fit-v1-every-part.nc")
    assert fit.model.stresses == (db.Arrhenius("temp_c", reference=80, scale="celsius"),)
    assert (fit.model.threshold, fit.model.direction) == (db.WeibullThreshold(), "falling")
    assert fit.model.measurement == db.NormalError()
    assert fit.data.stresses.take([0]).since.tolist() == [0, 6]
    assert fit.data.failures.failed.any()
    stored = fit.idata["log_likelihood"]["record"].mean(["chain", "draw"])
    assert_allclose(fit.log_likelihood(fit.data.select("12")).mean(), stored[:2], atol=0.1)


def test_a_newer_format_is_refused(tmp_path):
    path = shutil.copy(FIT, tmp_path / "future.nc")
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(db.FileError, match=r"future\.nc has format version 2.*Upgrade"):
        db.load(path)


@pytest.mark.parametrize(
    "fault", ["missing", "text", "empty", "truncated", "foreign", "gutted", "folder"]
)
def test_a_file_that_is_no_fit_is_refused(tmp_path, fault):
    path = tmp_path / "other.nc"
    if fault == "foreign":
        xr.Dataset({"x": ("i", np.arange(3))}).to_netcdf(path, engine="h5netcdf")
    elif fault == "gutted":
        db.load(FIT).idata.drop_nodes("posterior").to_netcdf(path, engine="h5netcdf")
    elif fault == "folder":
        path.mkdir()
    elif fault != "missing":
        path.write_bytes(
            {"text": b"a,b\n1,2\n", "empty": b"", "truncated": FIT.read_bytes()[:9000]}[fault]
        )
    with pytest.raises(db.FileError, match=r"other\.nc.*(fit --out|Fit the model again)"):
        db.load(path)


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_keeps_the_earlier_file(tmp_path, monkeypatch, failure):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[:100])
        raise failure

    fit, path = db.load(FIT), tmp_path / "fit.nc"
    path.write_text("earlier")
    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises((db.FileError, KeyboardInterrupt)):
        fit.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "earlier"


def test_a_loaded_fit_saves_over_its_own_file(tmp_path):
    path = shutil.copy(FIT, tmp_path / "fit.nc")
    db.load(path).save(path)
    assert db.load(path).idata.equals(db.load(FIT).idata)


def test_a_version_1_fit_with_a_grid_and_a_custom_law():
    fit = db.load(HERE / "fit-v1-custom-cells.nc")
    assert (fit.model.law.name, fit.model.axis) == ("power", "level")
    assert_allclose(fit.record.problem.grid.edges, np.linspace(1, 2, 6))
    law = db.CustomLaw(name="power", function=lambda xp, level, slope: slope * xp.log(level))
    whole = db.load(HERE / "fit-v1-custom-cells.nc", law=law)
    assert whole.failure_time(2).cdf(fit.data.time.max()) > 0.5


def test_a_version_1_fit_of_a_diffusion_to_dated_records():
    fit = db.load(HERE / "fit-v1-diffusion.nc")
    assert fit.data.origins.ages_on("2026-01-11").tolist() == [10, 10, 10]
    stored = fit.idata["log_likelihood"]["record"].to_numpy().reshape(-1, 3)
    assert_allclose(fit.log_likelihood(fit.data), stored, atol=1e-8)


def test_a_version_1_fit_by_simulation():
    fit = db.load(HERE / "fit-v1-simulated.nc")
    assert fit.model.environment == db.SemiMarkovSwitching(states=2)
    assert "log_likelihood" not in fit.idata
    assert any("is approximate" in words for words in fit.cautions)
    assert fit.summary().loc["rate", "mean"] == pytest.approx(0.05, rel=0.3)
