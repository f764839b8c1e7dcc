"""Figures that a journal would take: their size, their text and their ticks."""

import base64
import io
import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image
from support import QUICK

import cuqdyn_sbml as cq
from cuqdyn_sbml.results.figures import canvas, fit, lettering, profiles, ticks
from cuqdyn_sbml.results.figures.backtest import backtest_figure
from cuqdyn_sbml.results.figures.bands import widths_figure
from cuqdyn_sbml.results.figures.names import readable_unit

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def doses():
    return cq.read(STORED / "run_v3.nc")


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


def renamed(result, names):
    labels = [names.get(variable, variable) for variable in result.data["curve_variable"].values]
    return cq.Result(result.data.assign(curve_name=("curve", labels)), result.summary)


@pytest.mark.parametrize("name", ["run_v3", "calibrate_v3", "design_v3"])
def test_every_png_is_a_column_wide_at_300_dpi(name, tmp_path):
    cq.read(STORED / f"{name}.nc").save(tmp_path)
    (file,) = tmp_path.glob("*.png")
    on_page = re.findall(r"image/png;base64,([^\"]+)", (tmp_path / "report.html").read_text())
    assert on_page
    for content in (file.read_bytes(), *map(base64.b64decode, on_page)):
        image = Image.open(io.BytesIO(content))
        assert min(image.info["dpi"]) >= 300
        assert round(25.4 * image.width / image.info["dpi"][0], 1) in (85, 175)


def test_all_text_is_7_points_or_more_and_inside_the_figure(doses):
    long = renamed(doses, {"plasma": "Phosphorylated STAT5A/STAT5B heterodimer in the nucleus $x_{", "gut": "W" * 90})
    data, summary = long.data, long.summary
    figures = [long.overview(log=True), long.plot("gut", experiment="twice"), long.plot()]
    figures += [widths_figure(data), backtest_figure(data, summary), *fit.correlation_figures(data)]
    figures += [fit.search_figure(data), *fit.residual_figures(data, summary), *profiles.profile_figures(data)]
    figures += [cq.read(STORED / f"{name}_v3.nc").plot() for name in ("calibrate", "design")]
    for figure in figures:
        figure.draw_without_rendering()
        for text in figure.findobj(Text):
            if text.get_visible() and text.get_text() and text.get_window_extent().width > 1:
                assert text.get_fontsize() >= 7
                assert figure.bbox.padded(1).count_contains(text.get_window_extent().corners()) == 4, text


def test_panels_have_the_models_names_and_units_and_three_ticks(doses):
    figure = doses.overview()
    assert titles(figure) == ["Drug in plasma", "Drug in the gut", "Drug in urine"]
    for ax in figure.axes:
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (h)", "\u00b5mol/l")
        assert min(len(ax.get_xticks()), len(ax.get_yticks())) >= 3
    twins = renamed(doses, {"gut": "Drug", "urine": "Drug"})
    assert titles(twins.overview()) == ["plasma", "Drug (gut)", "Drug (urine)"]


def test_experiments_differ_without_colour(doses):
    handles = doses.overview().legends[0].legend_handles[:3]
    assert [handle.get_label().strip() for handle in handles] == ["dose_5", "dose_10", "dose_20"]
    assert len({handle.get_marker() for handle in handles}) == 3
    assert len({pen.dashes for pen in canvas.PENS}) == len(canvas.PENS)


def test_the_caption_tells_hidden_from_measured_and_branches_stay_apart(cascade3_result):
    figure = cascade3_result.plot()
    assert titles(figure) == ["x3", "x1", "x2"]
    assert figure.texts[-1].get_text() == "Bands for the curves: profile likelihood. Not measured: x1, x2."
    assert "Fisher information" in cascade3_result.plot(method="fim").texts[-1].get_text()
    assert len(figure.axes[1].collections) == 2
    assert b"/Type3" not in canvas.rendered(figure, "pdf")


def test_drawing_on_the_users_axes(cascade3_result):
    figure = Figure()
    ax = figure.subplots()
    assert cascade3_result.plot("x2", method="fim", ax=ax) is figure
    assert ax.get_title("left") == "x2\n(band unreliable)"
    with pytest.raises(cq.InputError, match="1 axes for 3 panels"):
        cascade3_result.plot(ax=ax)


@pytest.mark.parametrize("log", [False, True])
def test_ticks_are_enough_and_read_as_their_values(log):
    for low, factor in itertools.product(np.geomspace(1e-9, 1e9, 23), (1.01, 1.7, 4, 9.9, 10.1, 60, 1e4, 1e9)):
        values = ticks.choose(low, low * factor, 32, across=False, log=log)
        assert 3 <= len(values) <= 7, (low, factor)
        read = [float(label.replace("\u2212", "-")) for label in ticks.labels(values)]
        np.testing.assert_allclose(read, values, rtol=1e-8)


def test_long_ids_keep_the_ends_by_which_they_differ():
    first, second = (lettering.shortened(f"observable_of_the_receptor_{end}", 25, 8) for end in "AB")
    assert first != second
    assert lettering.width(first, 8) <= 25


def test_parameters_get_the_models_names_and_units(doses):
    sbml = doses.data.attrs["fitted_sbml"].replace('id="absorption"', 'id="absorption" name="Uptake $k_{"')
    (figure,) = profiles.profile_figures(doses.data.assign_attrs(fitted_sbml=sbml))
    assert {"Uptake $k_{\ndetermined", "excretion\ndetermined"} < {text.get_text() for text in figure.axes[0].texts}
    assert [readable_unit(unit) for unit in ("mg l^-1", "h^-1", "m^2", "")] == ["mg/l", "1/h", "m^2", ""]


@pytest.mark.parametrize(("formula", "shown"), [("x2", "mg/L"), ("1000 * x2", "")])
def test_a_mapped_column_gives_its_unit_only_to_the_state_that_it_is(cascade_model, cascade_data, formula, shown):
    data = cascade_data.set_axis(["time", "Conc (mg/L)"], axis=1)
    result = cq.run(cq.load(cascade_model, data=data, map={"Conc (mg/L)": formula}), **QUICK)
    assert result.plot("x2").axes[0].get_ylabel() == shown


@pytest.mark.parametrize(("time_unit", "shown"), [(None, "time (min)"), ("min:h", "time (h)")])
def test_a_model_without_units_gets_those_of_its_table(cascade_model, cascade_data, time_unit, shown):
    data = cascade_data.set_axis(["time (min)", "x2 (mg/L)"], axis=1)
    result = cq.run(cq.load(cascade_model, data=data, time_unit=time_unit), **QUICK)
    measured, hidden = result.plot().axes
    assert (measured.get_xlabel(), measured.get_ylabel(), hidden.get_ylabel()) == (shown, "mg/L", "")
