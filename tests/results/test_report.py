"""Figures, the page and the workbook."""

import csv
import shutil
from pathlib import Path

import libsbml
import numpy as np
import openpyxl
import pytest
import xarray as xr
from support import cuqdyn

import cuqdyn_sbml as cq

STORED = Path(__file__).parents[1] / "stored"
NAMES = {"x1": "<b>$x_{", "x2": "=1+1"}


@pytest.fixture(scope="module")
def awkward(cascade_model, cascade_data, tmp_path_factory):
    """A stored result whose species have names that look like markup, mathematics and a formula."""
    folder = tmp_path_factory.mktemp("awkward")
    document = libsbml.readSBML(str(cascade_model))
    for species, name in NAMES.items():
        document.getModel().getSpecies(species).setName(name)
    libsbml.writeSBMLToFile(document, str(folder / "$a_{$.xml"))
    cascade_data.rename(columns=NAMES).to_csv(folder / "data.csv", index=False)
    assert cuqdyn("run", folder / "$a_{$.xml", "--data", folder / "data.csv", "--out", folder / "out").status == 0
    assert cuqdyn("report", folder / "out", "--figure", "svg").status == 0
    return folder / "out"


def test_names_stay_text(awkward):
    page = (awkward / "report.html").read_text()
    assert "&lt;b&gt;$x_{" in page
    assert "<b>" not in page
    assert "&lt;b&gt;$x_{" in (awkward / "bands.svg").read_text()
    book = openpyxl.load_workbook(awkward / "result.xlsx")
    assert {"bands", "parameters", "variables", "observables", "folds", "warnings"} < set(book.sheetnames)
    assert set(NAMES.values()) <= {cell.value for cell in book["variables"]["B"]}
    assert all(cell.data_type != "f" for sheet in book for row in sheet.iter_rows() for cell in row)
    for path in awkward.glob("*.[ct]sv"):
        assert not any(cell.startswith(("=", "@")) for row in csv.reader(path.read_text().splitlines()) for cell in row)


@pytest.mark.extra
def test_page_in_a_real_browser(awkward):
    playwright = pytest.importorskip("playwright.sync_api", reason="needs the dev extra")
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium on PATH")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page()
        complaints, requests = [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address := (awkward / "report.html").as_uri())
        assert not complaints
        assert {url for url in requests if not url.startswith("data:")} == {address}
        assert page.locator("h2").first.inner_text() == "Verdict"
        assert all(name in page.inner_text("body") for name in NAMES.values())
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 7
        assert min(widths) > 300


def test_verdict(cascade3_result):
    page = " ".join(cascade3_result._repr_html_().split())
    assert "Quote the profile band</strong> for the curve of x1, x2" in page
    assert "Distrust the FIM and HybridCov bands</strong> of x1, x2" in page
    assert "No band here can be trusted" in cq.run(cq.load("cascade3"), methods="fim")._repr_html_()


def test_a_stored_result_is_whole(cascade3_result, tmp_path):
    cascade3_result.save(tmp_path)
    again = cq.read(tmp_path)
    xr.testing.assert_identical(again.data, cascade3_result.data)
    assert again.warnings == cascade3_result.warnings


@pytest.mark.parametrize("name", ["run", "calibrate"])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_format_version_still_opens(name, version, tmp_path):
    """These files stay as they are, whatever later formats hold."""
    shutil.copy(STORED / f"{name}_v{version}.nc", tmp_path / "result.nc")
    assert cuqdyn("report", tmp_path).status == 0
    stored = cq.read(tmp_path)
    assert stored.summary["verdict"] == ("caution" if (name, version) == ("run", 1) else "quote")
    if name == "calibrate":
        assert set(stored.coverage["replicates"]) == {4}
        return
    assert set(stored.bands["method"]) >= {"conformal", "fim", "hybridcov", "profile"}
    if version == 1:
        np.testing.assert_allclose(sorted(stored.parameters["estimate"]), [0.055009, 0.142266, 0.591269], rtol=1e-5)
        stored.save(tmp_path / "again")
        assert cq.read(tmp_path / "again").bands.equals(stored.bands)


@pytest.mark.parametrize("version", [2, 3])
def test_every_format_with_a_model_still_predicts_and_designs(version):
    stored = cq.read(STORED / f"run_v{version}.nc")
    again = cq.predict(stored)
    assert again.summary["nllh"] == pytest.approx(stored.summary["nllh"], abs=1e-6)
    np.testing.assert_allclose(again.derived[["lower", "upper"]], stored.derived[["lower", "upper"]], rtol=0.01)
    assert list(cq.read(STORED / f"design_v{version}.nc").table["rank"]) == [1, 2]
    assert cq.design(stored, "urine", count=1).summary["helps"]


def test_files_that_are_not_results(cascade3_result, tmp_path):
    (tmp_path / "result.nc").write_text("nonsense")
    assert "not a cuqdyn result" in cuqdyn("report", tmp_path).errors
    cascade3_result.data.assign_attrs(format_version=99, summary="{}").to_netcdf(
        tmp_path / "result.nc", engine="h5netcdf"
    )
    with pytest.raises(cq.InputError, match="later release"):
        cq.read(tmp_path)


def test_the_page_can_be_left_for_later(tmp_path):
    assert cuqdyn("run", "cascade2", "--no-page", "--methods", "fim", "--out", tmp_path).status == 0
    assert not [*tmp_path.glob("*.html"), *tmp_path.glob("*.png")]
    assert cuqdyn("report", tmp_path).status == 0
    assert (tmp_path / "report.html").exists()
