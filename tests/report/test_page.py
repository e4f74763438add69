"""The report, in a real browser."""

import base64
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

import degbayes as db
from degbayes.data import Columns
from degbayes.posterior.observed import observed_group
from tests.conftest import ROOT

FIT = ROOT / "tests" / "formats" / "fit-v1.nc"
NAMES = "<script>alert(1)</script>", "$x^$", "=1+1", '"><img src=x>', "{{ 7 * 7 }}", "泵 6"


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """The stored fit, under names that a page, a plot or a spreadsheet might run."""
    record, path = db.load(FIT).record, tmp_path_factory.mktemp("hostile") / "fit.nc"
    data = replace(record.problem.data, units=NAMES, columns=Columns(*NAMES[2::-1]))
    idata = record.idata.copy()
    idata["observed_data"] = observed_group(data)
    db.Fit(replace(record, problem=replace(record.problem, data=data), idata=idata)).save(path)
    return path


@pytest.fixture(scope="module")
def report(hostile):
    path = hostile.with_name("report.html")
    code = "import sys, degbayes.cli as c; sys.exit(c.main(sys.argv[1:]) or 'pymc' in sys.modules)"
    subprocess.run(
        [sys.executable, "-c", code, "report", hostile, "--threshold", "1.5", "--out", path],
        check=True,
    )
    return path


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        if os.environ.get("DEGBAYES_REQUIRE_BROWSER"):
            pytest.fail("chromium is not on the PATH")
        pytest.skip("the report was NOT tested in a browser: chromium is not on the PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--disable-quic"])


def test_the_page_draws_every_figure_with_no_request_and_no_error(browser, report):
    page, events = browser.new_page(), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda each: events.append(each))
    page.on("request", lambda each: events.append(each.url))
    page.goto(report.as_uri(), wait_until="networkidle")
    assert events == [report.as_uri()]
    inks = page.evaluate(
        """() => [...document.images].map(image => {
            const pen = new OffscreenCanvas(300, 200).getContext("2d");
            pen.drawImage(image, 0, 0, 300, 200);
            return pen.getImageData(0, 0, 300, 200).data.filter(value => value < 200).length;
        })"""
    )
    assert len(inks) == 4
    assert all(1000 < ink < 100_000 for ink in inks)
    sections = page.eval_on_selector_all("section", "all => all.map(each => each.id)")
    assert sections == ["answer", "data", "checks", "priors", "versions"]
    assert page.locator("script").count() == 0
    assert set(NAMES) <= set(page.locator("td").all_inner_texts())
    assert f"50% fail by {db.load(FIT).failure_time(1.5).quantile(0.5):,.0f}" in page.inner_text(
        "#answer"
    )
    assert "The seed is 1." in page.inner_text("#versions")

    page.emulate_media(media="print")
    page.set_viewport_size({"width": 680, "height": 900})
    assert page.evaluate("document.documentElement.scrollWidth") <= 680


def test_names_stay_text_in_the_figures(report):
    sources = [part.partition('"')[0] for part in report.read_text().split("svg+xml;base64,")[1:]]
    images = [base64.b64decode(source).decode() for source in sources]
    assert all(ElementTree.fromstring(image).find(".//{*}script") is None for image in images)
    assert all("$x^$" in image for image in images)


def test_names_stay_text_in_exports_and_notebooks(hostile, run, tmp_path):
    run("remaining", hostile, "--threshold", 1.5, "--out", "left.csv")
    fit = db.load(hostile)
    fit.failure_time(1.5).to_csv("life.csv")
    assert "\n'=1+1," in (tmp_path / "left.csv").read_text()
    assert (tmp_path / "life.csv").read_text().startswith("$x^$,probability")
    for result in (fit, fit.data, fit.remaining_life(threshold=1.5), fit.failure_time(1.5)):
        assert "&lt;script&gt;" in result._repr_html_()
        assert "<script" not in result._repr_html_()


def test_the_report_never_replaces_its_input(hostile, run):
    assert "input of this command" in run("report", hostile, "--out", hostile, code=2)
