"""Saved lifetime fits. The stored file holds simulated data, and is never regenerated."""

import shutil
import subprocess
import sys

import h5netcdf
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import degbayes as db
from degbayes.api.lifetimes import LifetimeFit, compare_lifetimes, load_lifetimes
from degbayes.cli.lifetimes import predict_lifetime
from degbayes.cli.options import Asking, Output
from degbayes.lifetimes.storage import FORMAT
from tests.conftest import ROOT
from tests.lifetimes.cases import failures, fit_with

STORED = ROOT / "tests" / "formats" / "lifetimes-v1.nc"
USE = {"temp_c": 70}


def test_a_version_1_file(capsys):
    comparison = load_lifetimes(STORED)
    data, weibull = comparison.failures, comparison.fits["weibull"]
    assert (len(data), data.failed.sum(), data.exact.sum(), data.time) == (24, 21, 12, "hours")
    assert (weibull.seed, weibull.reference) == (1, {"temp_c": 110})
    assert weibull.priors["shape"] == db.priors.Gamma(shape=4, rate=2)
    assert list(comparison.remaining_life()) == ["1", "7", "11"]
    assert_allclose(comparison.failure_time(USE).quantile(0.1), 1123.275, rtol=1e-5)
    assert_allclose(compare_lifetimes(comparison.fits).by_unit, comparison.by_unit, atol=1e-6)
    predict_lifetime(db.load(STORED), USE, Asking(), Output())
    assert "Model: 0.68 lognormal + 0.32 weibull" in capsys.readouterr().out


def test_one_fit_comes_back_as_it_was(tmp_path):
    fit = load_lifetimes(STORED).best
    fit.save(tmp_path / "fit.nc")
    again = load_lifetimes(tmp_path / "fit.nc")
    assert isinstance(again, LifetimeFit)
    assert (again.model, repr(again)) == (fit.model, repr(fit))
    assert again.idata.equals(fit.idata)


@pytest.mark.filterwarnings("ignore::degbayes.errors.DegbayesWarning")
def test_cautions_survive_saving(tmp_path):
    data, bad = failures([20, 50], [20, float("inf")]), db.Diagnostics(1.3, 20.0, 2)
    fits = [fit_with(law, data, 100, 2, diagnostics=bad) for law in ("weibull", "lognormal")]
    compare_lifetimes(fits).save(tmp_path / "fit.nc")
    cautions = " ".join(load_lifetimes(tmp_path / "fit.nc").failure_time().cautions)
    assert "did not converge" in cautions
    assert "Only one unit has failed" in cautions


def test_predicting_needs_no_sampler():
    script = (
        "import sys; from degbayes.api.lifetimes import load_lifetimes;"
        f"load_lifetimes(sys.argv[1]).failure_time({USE}).quantile(0.1);"
        "assert not {'pymc', 'pytensor', 'nutpie'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, STORED], check=True)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("missing", "no such file"),
        ("truncated", "damaged"),
        ("degradation", "not such a fit"),
        ("gutted", "damaged fit"),
        ("newer", "format version 2.*Upgrade"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused(tmp_path, fault, words):
    path = tmp_path / "other.nc"
    if fault == "truncated":
        path.write_bytes(STORED.read_bytes()[:9000])
    elif fault == "degradation":
        path = STORED.with_name("fit-v1.nc")
    elif fault == "gutted":
        xr.load_datatree(STORED).drop_nodes("posterior_2").to_netcdf(path, engine="h5netcdf")
    elif fault == "newer":
        with h5netcdf.File(shutil.copy(STORED, path), "a") as file:
            file.attrs["format_version"] = 2
    assert FORMAT.holds(path) == (fault in ("gutted", "newer"))
    with pytest.raises(db.FileError, match=words):
        load_lifetimes(path)
