"""The plot of controls and states."""

from io import BytesIO

import numpy as np
import pytest
from reporting.phased import PROCESS, one_batch, recipe, two_batches

import dynsched as ds
from dynsched.problems.results import ResultData
from dynsched.reporting.profiles import plot_profiles


def plant_result(count):
    recipe = {"duration": 1, "controls": {"u": {"times": [0, 1], "values": [1]}}}
    task = {"unit": "R1", "start": 0, "end": 1, "leaves": 1, "recipe": recipe}
    batches = [{"id": f"_${n}^$", "product": f"P{n % 3 + 1}", "amount": 1, "tasks": [task]} for n in range(count)]
    return ResultData(status="feasible", problem=ds.example("three-stage"), batches=batches)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts() if text.get_text() != "limit"]


def test_the_replay_is_a_line_over_the_collocation_points():
    result = ds.solve(ds.example("competitive"), elements=4)
    panels = {axes.get_title(): axes for axes in result.plot_profiles().axes}
    assert list(panels) == ["u (control)", "A (state)", "B (state)", "heat (state)"]
    line, dots = panels["B (state)"].lines
    assert list(dots.get_ydata()) == result.recipe.collocation.states["B"]
    assert np.interp(dots.get_xdata(), *line.get_data()) == pytest.approx(dots.get_ydata(), abs=1e-4)


def test_a_few_batches_are_named_in_plain_text_and_many_by_product():
    figure = plot_profiles(plant_result(5), ["_$1^$", "_$3^$"])
    figure.savefig(BytesIO(), format="png")  # as mathtext, these names would raise
    assert legend(figure) == ["_$1^$", "_$3^$"]
    assert legend(plot_profiles(plant_result(30))) == ["P1", "P2", "P3"]


def test_what_cannot_be_drawn_is_explained():
    with pytest.raises(ds.InputError, match='no batch is named "P9"'):
        plot_profiles(plant_result(2), "P9")
    with pytest.raises(ds.InputError, match="no profiles"):
        plot_profiles(plant_result(0))
    with pytest.raises(ds.InputError, match="no recipe"):
        plot_profiles(ResultData(status="unknown", problem=ds.example("competitive")))


def panels_by_title(figure):
    return {axes.get_title(): axes for axes in figure.axes}


def marks(axes, what):
    return [np.round(line.get_xydata(), 6).tolist() for line in axes.lines if line.get_gid() == what]


def notes(axes):
    return [text.get_text() for text in axes.texts if text.get_gid() == "margin"]


@pytest.fixture(scope="module")
def phased():
    return panels_by_title(one_batch().plot_profiles())


def test_hidden_states_have_no_panel_and_limited_expressions_have(phased):
    assert list(phased) == ["q (control)", "stir (control)", "T (state)", "V (state)", "V * T (expression)"]
    assert [axes.get_ylabel() for axes in phased.values()] == ["K/h", "", "K", "", ""]
    assert phased["V * T (expression)"].lines[0].get_ydata().max() == pytest.approx(960)
    assert list(phased["stir (control)"].get_yticks()) == [0, 1]


def test_phases_are_named_bands(phased):
    axes = phased["V (state)"]
    spans = [band.get_window_extent().transformed(axes.transData.inverted()).intervalx for band in axes.patches]
    assert np.round(spans, 6).tolist() == [[0, 2], [2, 4]]
    assert [(text.get_text(), text.get_position()[0]) for text in axes.texts] == [("heat", 1), ("cool", 3)]


def test_a_dose_is_a_marked_vertical_jump(phased):
    times, values = phased["V (state)"].lines[0].get_data()
    (jump,) = np.flatnonzero(np.abs(np.diff(values)) > 1e-9)
    assert times[jump] == times[jump + 1] == 1.5
    assert marks(phased["V (state)"], "dose") == [[[1.5, 3]]]


def test_limits_are_drawn_where_they_hold_with_their_margins(phased):
    axes = phased["T (state)"]
    assert marks(axes, "limit") == [[[0, 335], [1, 335]]]
    assert marks(axes, "path limit") == [[[2, 306], [4, 306]]]
    assert marks(axes, "final limit (at least)") == [[[2, 320]]]
    assert marks(axes, "final limit (at most)") == [[[4, 315]]]
    assert notes(axes) == [
        "T <= 335: margin 15 K",
        "T >= 306 in cool: margin 4 K",
        "T <= 315 at the end: margin 5 K",
        "T >= 320 at the end of heat: active",
    ]


def test_a_far_limit_is_told_and_does_not_flatten_the_line():
    axes = panels_by_title(one_batch(path=["V <= 1003"]).plot_profiles())["V (state)"]
    assert axes.get_ylim()[1] < 4
    assert notes(axes) == ["V <= 1003: margin 1000"]


def test_batches_with_other_phase_times_mark_their_own():
    figure = two_batches().plot_profiles()
    axes = panels_by_title(figure)["T (state)"]
    assert sorted(marks(axes, "end of a phase")) == [[[2, 320]], [[3, 330]]]
    assert "T <= 315 at the end: margin -10 K, broken" in notes(axes)
    assert "bands: phases of P-1" in legend(figure)


def test_the_entries_of_an_indexed_name_share_a_panel_from_dark_to_light():
    states = {"x[2..50]": {"initial": "i", "rate": 0, "max": 60}, "x[1]": {"initial": 1, "rate": 0}}
    ((title, axes),) = panels_by_title(ds.simulate(ds.Process(duration=1, states=states)).plot()).items()
    lines = axes.lines[:50]
    assert (title, [line.get_ydata()[0] for line in lines]) == ("x[1..50] (state)", list(range(1, 51)))
    assert (np.diff([np.dot(line.get_color()[:3], (0.3, 0.59, 0.11)) for line in lines]) > 0).all()
    assert notes(axes) == ["x[50] <= 60: margin 10"]


def test_units_and_phases_are_plain_text():
    name = "_$^$"
    states = PROCESS["states"] | {"T": PROCESS["states"]["T"] | {"unit": name}}
    result = one_batch(recipe(0.05, (name, name * 2)), states=states, phases=[{"name": name}, {"name": name * 2}])
    figure = result.plot_profiles()
    figure.savefig(BytesIO(), format="png", dpi=20)
    assert name in legend(figure)  # its band is too narrow for it


@pytest.mark.parametrize("rate", ["sqrt(1 - t)", "sqrt(-1 - t)"])
def test_a_batch_is_drawn_as_far_as_it_got(rate, tmp_path):
    result = one_batch(states=PROCESS["states"] | {"V": {"initial": 1, "rate": rate}})
    axes = panels_by_title(result.plot_profiles())["T (state)"]
    assert max(axes.lines[0].get_xdata(), default=0) <= 1
    assert "T <= 335: no value" in notes(axes)
    result.report(tmp_path / "report.html")
