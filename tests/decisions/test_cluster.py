"""A real Dask scheduler and two workers, each a process of its own on the loopback address."""

import json
import subprocess
import sys
import time
import warnings
from functools import partial

import pytest
from distributed import Client

import degbayes as db
from degbayes import rare
from degbayes.executors import spread
from tests.conftest import ROOT

FIT = ROOT / "tests" / "formats" / "fit-v1.nc"
LOCAL = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """The scheduler's address, and the workers' processes by name."""
    folder, started = tmp_path_factory.mktemp("dask"), {}
    shared = *LOCAL, "--scheduler-file", str(folder / "scheduler.json")

    def start(name, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *shared]
        started[name] = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)

    try:
        start("scheduler", "scheduler", "--port", "0")
        for name in "ab":
            start(name, "worker", "--name", name, "--nthreads", "1", "--no-nanny")
        with Client(scheduler_file=shared[-1], timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, json.loads((folder / "scheduler.json").read_text())["address"], started
    finally:
        for process in started.values():
            process.kill()
            process.wait()


@pytest.mark.sampler
def test_candidates_folds_chunks_and_batches_give_the_local_results(dask, run):
    _, address, _ = dask
    wear = ROOT / "examples" / "simulated_wear.csv"
    command = "analyze", wear, "--threshold", 0.8, "--seed", 1, "--json"
    command += "--model", "gamma", "--model", "gamma-units"
    assert run(*command) == run(*command, "--scheduler", address)

    fit, process = db.load(FIT), rare.Autoregression(0.9, 50)
    with db.cluster(address) as executor:
        assert (
            fit.backtest(folds=2, executor=executor)
            .to_frame()
            .equals(fit.backtest(folds=2).to_frame())
        )
        asked = partial(rare.exceedance, process, [4.0], method="subset", size=2000, seed=1)
        assert asked(executor=executor).probability == asked().probability


def test_warnings_and_errors_come_home(dask):
    tasks = [
        partial(warnings.warn, "from afar", db.ApproximationWarning),
        partial(db.Model.named, "nope"),
    ]
    with db.cluster(dask[1]) as executor:
        results = spread(executor, tasks)
        with pytest.warns(db.ApproximationWarning, match="from afar"):
            next(results)()
        with pytest.raises(db.ModelError, match="neither a named model nor a file"):
            next(results)()


def test_the_results_survive_the_end_of_a_worker(dask):
    (client, address, processes), fit = dask, db.load(FIT)
    lives = partial(fit.remaining_life, fit.simulate(3000, times=[500, 1000], seed=1), 0.8)
    owed = []

    def end_one(stage, done):
        if done > 0.05 and not owed:
            names = {
                key: about["name"] for key, about in client.scheduler_info()["workers"].items()
            }
            busy, tasks = max(client.processing().items(), key=lambda pair: len(pair[1]))
            processes[names[busy]].kill()
            owed.append(len(tasks))

    with db.cluster(address) as executor:
        table = lives().table(progress=end_one, chunk=10, executor=executor)
    assert owed[0] > 0
    assert table.equals(lives().table())
    deadline = time.monotonic() + 30
    while len(client.nthreads()) != 1:
        assert time.monotonic() < deadline


def test_an_address_that_is_no_address_is_refused(run):
    asked = "remaining", FIT, "--threshold", 0.8, "--quiet", "--scheduler", "nonsense://"
    assert "No Dask scheduler answers" in run(*asked, code=2)
