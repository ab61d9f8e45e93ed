"""What a result looks like: its text, its tables and its Gantt chart."""

import json
from pathlib import Path

import pytest
from folders import FORMAT_1
from scheduling.sequential.handmade import FILLING, batch, cleaning, filling, plant, result, stage, tank, task

from dynsched.problems.control import ControlProblem
from dynsched.problems.errors import InputError
from dynsched.problems.results import KINDS
from dynsched.reporting.canvas import as_png
from dynsched.reporting.progress import show_progress
from dynsched.reporting.terminal import print_result
from dynsched.reporting.views import plot, plots_of, view
from dynsched.result import Result, load_result, verify
from dynsched.solvers.run import Progress

PLANT = plant(
    {"A": [stage("U1", 3, setup=1, transfer=0.5, pausable=True), stage("U2", 2)]},
    storage="NIS",
    horizon=14,
    tanks={"T1": {}},
    units={"U1": {"closed": [[3, 4]]}},
    changeovers=[{"method": "steam", "time": {"idle": {"A": 1}}}],
)
BATCH = batch(
    "A1",
    task("U1", 2, 6, 7.5, changeover=cleaning(0, 1, "steam"), pauses=[(3, 4)], tank=tank(7, 9)),
    task("U2", 9, 11, changeover=cleaning(1, 2, "steam")),
)
RESULT = result(PLANT, [BATCH], 11)
CONTROL = Result(
    kind="control",
    status="feasible",
    objective=3,
    recipe=filling(1, 2),
    problem=ControlProblem(process=FILLING, maximize="x"),
)


def test_the_chart_shows_each_activity_where_it_happens():
    assert verify(RESULT).ok
    (axes,) = RESULT.plot_gantt().axes
    rows = [label.get_text() for label in axes.get_yticklabels()]
    drawn = {}
    for collection in axes.collections:
        for box in (path.get_extents() for path in collection.get_paths()):
            drawn.setdefault(collection.get_gid(), []).append((rows[round((box.y0 + box.y1) / 2)], box.x0, box.x1))
    assert drawn == {
        "changeover": [("U1", 0, 1), ("U2", 1, 2)],
        "set-up": [("U1", 1, 2)],
        "processing": [("U1", 2, 3), ("U1", 4, 6), ("U2", 9, 11)],
        "paused": [("U1", 3, 4)],
        "closed": [("U1", 3, 4)],
        "waiting": [("U1", 6, 7)],
        "transfer, load": [("U1", 7, 7.5), ("U2", 8.5, 9)],
        "in a tank": [("T1", 7, 9)],
    }
    assert list(axes.lines[0].get_xdata()) == [14, 14]
    assert {text.get_text() for text in axes.texts} == {"A1", "steam"}


def test_a_chart_is_a_picture_in_jupyter_and_unknown_to_pyplot():
    figure = RESULT.plot_gantt()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.canvas.manager is None


def test_names_stay_plain_text(capsys):
    name = r"_[/b]<i>$\oops$"
    problem = plant({name: [stage(name, 1)]}, name=name, time_unit=name)
    odd = result(problem, [batch(name, task(name, 0, 1), product=name)], 1)
    figure = odd.plot_gantt()
    assert figure._repr_png_()  # Matplotlib would refuse the name as mathematics
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [name]
    assert "<i>" not in odd._repr_html_()
    print_result(odd)
    assert f"{name} 0-1" in capsys.readouterr().out


def test_a_result_without_an_answer_still_shows_itself():
    empty = Result(status="infeasible", explanation="order 1 (A) is due too soon", problem=PLANT)
    assert "due too soon" in str(empty)
    assert "due too soon" in empty._repr_html_()
    assert list(empty.to_frame().columns[:2]) == ["batch", "product"]
    assert "infeasible" in empty.plot_gantt().axes[0].get_title("left")


def test_the_frame_has_a_row_for_each_task():
    frame = RESULT.to_frame()
    assert frame[["stage", "unit", "start", "end", "leaves"]].to_numpy().tolist() == [
        [1, "U1", 2, 6, 7.5],
        [2, "U2", 9, 11, 11],
    ]
    assert frame.loc[0, ["changeover_method", "tank_name", "paused"]].tolist() == ["steam", "T1", 1]


def test_the_frame_of_a_control_result_has_a_row_for_each_interval():
    assert CONTROL.to_frame().to_dict("list") == {"start": [0, 1], "end": [1, 2], "u": [1, 2]}
    jump = {"interpolation": "linear", "times": [0, 1, 1, 2], "values": [0, 1, 3, 2]}
    frame = CONTROL.replace(recipe={"duration": 2, "controls": {"u": jump}}).to_frame()
    assert frame.to_dict("list") == {"start": [0, 1], "end": [1, 2], "u_start": [0, 3], "u_end": [1, 2]}
    with pytest.raises(InputError, match="plot_profiles"):
        CONTROL.plot_gantt()


def test_optimal_is_never_shown_without_its_condition():
    note = "batches keep one sequence"
    shown = RESULT.replace(status="optimal", bound=11, gap=0, bound_kind="conditional", bound_note=note)
    for text in (repr(shown), str(shown), shown._repr_html_(), shown.plot_gantt().axes[0].get_title("left")):
        assert f"optimal, on a condition: {note}" in text
    assert note in str(shown.replace(status="feasible"))


def test_a_failed_verification_outranks_the_status():
    failed = RESULT.replace(status="optimal", verification={"ok": False, "violations": ["U1 is double-booked."]})
    assert "optimal" not in repr(failed) + str(failed)
    assert "U1 is double-booked." in str(failed)


def test_the_estimate_is_shown_only_where_it_differs():
    assert "estimate was 10.5" in str(RESULT.replace(estimate=10.5))
    assert "estimate" not in str(RESULT.replace(estimate=11 + 1e-9))


def test_a_shortfall_is_shown():
    problem = plant({"A": {"stages": [stage("U1", 1)], "demand": {"min": 3, "penalty": 1}}}, objective="profit")
    assert "2 of A" in str(result(problem, [batch("A1", task("U1", 0, 1))], -2)).partition("short by")[2]


def test_a_long_schedule_prints_its_two_ends(capsys):
    problem = plant({"A": {"stages": [stage("U1", 1)], "batches": 500}})
    print_result(result(problem, [batch(f"A{n + 1}", task("U1", n, n + 1)) for n in range(500)], 500))
    printed = capsys.readouterr().out
    assert len(printed.splitlines()) < 40
    assert all(words in printed for words in ("U1 0-1", "480 more", "U1 499-500"))


def test_progress_is_a_plain_line_on_standard_error(capsys):
    show_progress(Progress(1.25, 20.0, None, None))
    show_progress(Progress(3.0, 20.0, 21.0, 0.05))
    out, err = capsys.readouterr()
    assert out == ""
    assert [" ".join(line.split()) for line in err.splitlines()] == [
        "1.2 s best 20 bound - gap -",
        "3.0 s best 20 bound 21 gap 5 %",
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_no_plot_or_table_reads_markup_into_a_name(kind, dynsched):
    """As mathtext these names would raise, and Rich would swallow or choke on their brackets."""
    keys = json.loads((FORMAT_1 / f"{kind}.result.json").read_bytes())
    keys["problem"] |= {"name": "$^$ [/bold]", "time_unit": "$^$"}
    for key in ("start", "shifts", "units"):
        keys["problem"].pop(key, None)
    text = json.dumps(keys)
    for name in ("resin", "R1", "steam", "crude", "react", "large", "L1", "P1", "I1", "T1"):
        text = text.replace(f'"{name}"', f'"_$^$ [/{name}]"')
    Path("plant.json").write_text(json.dumps(json.loads(text)["problem"]))
    status, out, _ = dynsched("check plant.json")
    assert (status, "$^$ [/bold]" in out) == (0, True)
    answer = Result(**json.loads(text))
    assert all(as_png(plot(answer, name), dpi=20).startswith(b"\x89PNG") for name in plots_of(answer))


@pytest.mark.parametrize("kind", KINDS)
def test_a_printed_result_shows_its_work_above_the_summary(kind):
    answer = load_result(FORMAT_1 / f"{kind}.result.json")
    table, _, summary = str(answer).partition("\n\n")
    columns, rows = view(answer, "short_table")
    assert rows
    assert [line.split() for line in table.splitlines()] == [" ".join(row).split() for row in (columns, *rows)]
    assert "status" in summary


def test_a_long_result_prints_its_two_ends():
    problem = plant({"A": [stage("U1", 1)]})
    text = str(result(problem, [batch(f"A{n}", task("U1", n, n + 1)) for n in range(100)], 100))
    firsts = [line.split()[0] for line in text.partition("\n\n")[0].splitlines()]
    assert firsts == ["batch", *(f"A{n}" for n in range(10)), "...", *(f"A{n}" for n in range(90, 100))]
    assert "... 80 more" in text
