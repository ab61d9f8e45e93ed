"""A fit as users make it, store it, look at it, and plan with it."""

import json
import re
import threading
from pathlib import Path

import numpy as np
import pytest
from fitting.closed_forms import TIMES, decay, noisy, process
from test_promises import STORED, holds

import dynsched as ds
from dynsched.estimation import with_fit

RECORDS = {"t": TIMES, "A": noisy(np.exp(-0.6 * TIMES))}
BARE = '[process]\nparameters = { k = 1, A0 = 1 }\nstates.A = { initial = "A0", rate = "-k * A" }\n'
CSV = "batch,t,A,who\n<b>,1,0.61,Kim\n<b>,2,0.36,\n<b>,3,0.23,\n2,1,1.2,\n2,2,0.74,\n"


@pytest.fixture(scope="module")
def fit():
    return ds.fit(decay(), RECORDS, "k", starts=1)


def test_a_saved_fit_stands_alone(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    keys = json.loads(path.read_bytes())
    assert (keys["kind"], keys["objective"]) == ("fit", fit.objective)
    assert keys["parameters"]["k"].keys() >= {"value", "error", "interval", "note"}
    assert ds.load_fit(path) == fit
    assert ds.load_fit(path).verify().ok
    for load, message in ((ds.load, "a fit, not a problem"), (ds.load_result, "a fit, not a result")):
        with pytest.raises(ds.InputError, match=message):
            load(path)
    with pytest.raises(ds.InputError, match="this is not a fit"):
        ds.load_fit(STORED / "control.result.json")


def test_the_stored_fit_of_format_1_opens_whole_and_verifies():
    stored = ds.load_fit(STORED / "fit.json")
    assert holds(stored.to_dict(), json.loads((STORED / "fit.json").read_bytes()))
    assert stored.verify().violations == []


def test_an_edited_fit_fails_its_verification(fit):
    edited = fit.replace(parameters={"k": fit.parameters["k"].replace(value=0.7)})
    assert [text[:21] for text in edited.verify().violations] == ["the sum of squares is", "the confidence region"]


def test_the_tables_and_the_text(fit):
    k, residuals = fit.parameters["k"].value, fit.to_frame("residuals")
    assert residuals["model"].tolist() == pytest.approx(np.exp(-k * TIMES), rel=1e-8)
    assert (residuals["residual"] ** 2).sum() == pytest.approx(fit.objective)
    assert fit.to_frame().loc[0, "value"] == k
    assert "16 measured values in 1 batch" in str(fit)
    assert f"{k:.6g}</td>" in fit._repr_html_()
    assert ds.simulate(fit.process).final["A"] == pytest.approx(np.exp(-4 * k))


def test_the_plot_has_the_samples_the_model_and_the_residuals(fit):
    upper, lower = fit.plot().axes
    model, samples = upper.lines
    k = fit.parameters["k"].value
    assert model.get_ydata() == pytest.approx(np.exp(-k * model.get_xdata()), rel=1e-6)
    assert samples.get_ydata() == pytest.approx(RECORDS["A"])
    assert lower.lines[0].get_ydata() == pytest.approx(RECORDS["A"] - np.exp(-k * TIMES), abs=1e-8)


@pytest.mark.parametrize(
    ("model", "records", "options", "message"),
    [
        (decay(), RECORDS, {"unknown": "K"}, 'unknown: the process has no parameter "K". Did you mean "k"'),
        (decay(), RECORDS, {"unknown": "A"}, "Make its initial value a parameter"),
        (decay(), RECORDS, {"unknown": []}, "nothing is to be fitted"),
        (decay(), RECORDS, {"unknown": "k=2"}, "unknown.k: '2' is no pair of bounds"),
        (decay(), RECORDS, {"unknown": "k=2:1"}, r"min \(2\) is above max"),
        (decay(), RECORDS, {"unknown": "k,k"}, "given twice"),
        (decay(), RECORDS, {"sigma": "B=1"}, '"B" is not measured'),
        (decay(), RECORDS, {"sigma": {"A": 0}}, "sigma.A: found 0. Give a positive number"),
        (decay(), RECORDS, {"unit": "R1"}, "only one process"),
        (decay(), RECORDS, {"time_limit": 1e-9}, "time_limit: the time was over"),
        (decay(), {**RECORDS, "k": 2}, {}, "k is to be fitted, but the batch gives its value"),
        (decay(), {"t": [1], "A": [1]}, {"unknown": "k,A0"}, "1 measured value, which cannot fix 2 unknowns. Add"),
        (decay(), {"t": [1], "A0": [1]}, {}, "nothing was measured"),
        (decay(controls={"F": {"min": 0, "max": 1}}), {**RECORDS, "F": 1}, {}, "no value of the control F at t = 0"),
        (
            decay(definitions={"y": "log(A - 2)"}),
            {"t": [1], "y": [1]},
            {"unknown": "k=0:"},
            "y has no finite value at t = 1",
        ),
        (process({"k": 1}, {"B": (0, "k")}), {"t": [0, 1], "B": [0, 1]}, {"sigma": "B=5%"}, "which is 0 at t = 0"),
        (
            process({"k": 1}, {"A": ("a", "-k")}),
            {"batch": [1, 2], "t": 1, "A": 1, "a": [1, None]},
            {},
            '"2" has no value',
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_remedy(model, records, options, message):
    with pytest.raises(ds.InputError, match=message):
        ds.fit(model, records, **{"unknown": "k", **options})


def test_a_batch_that_lacks_a_value_or_samples_is_pointed_out():
    records = {"batch": [1, 2, 3], "t": 1, "A0": [2, None, 1], "A": [1.01, 0.5, None]}
    assert ds.fit(decay(), records, "k", starts=1).warnings == [
        'Nothing was measured in batch "3", so it is left out.',
        """The records have no A0 for batch "2", so the process's 1 is taken.""",
    ]


def test_times_are_turned_into_the_unit_of_the_process():
    records = {"t (h)": TIMES, "A": RECORDS["A"]}
    per_minute = ds.fit(decay(0.01), records, "k", time_unit="min", starts=1).parameters["k"].value
    with pytest.warns(ds.InputWarning, match="turned into hours"):
        per_hour = ds.fit(decay(), {"t (min)": 60 * TIMES, "A": RECORDS["A"]}, "k", starts=1).parameters["k"].value
    assert per_hour == pytest.approx(60 * per_minute, rel=1e-5)


@pytest.mark.slow
def test_the_time_limit_and_ctrl_c_give_the_best_so_far(ctrl_c):
    limited = ds.fit(decay(), RECORDS, "k", starts=1000, time_limit=1)
    threading.Timer(1, ctrl_c).start()
    interrupted = ds.fit(decay(), RECORDS, "k", starts=1000)
    for each in (limited, interrupted):
        assert each.seconds < 5
        assert each.parameters["k"].value == pytest.approx(0.6, rel=0.05)
        assert each.warnings[0].startswith("The search ended before")


def plant(**stages):
    products = {name: {"stages": [{"process": "decay", **stage}]} for name, stage in stages.items()}
    return ds.SequentialPlant(objective="makespan", processes={"decay": decay()}, products=products)


def rates_in(problem):
    routes = {name: problem.route(name)[0] for name in problem.products}
    return {(name, unit): step.process for name, steps in routes.items() for unit, step in steps.items()}


def test_a_fit_goes_into_a_control_problem_with_its_region(fit):
    problem = with_fit(ds.ControlProblem(process=decay(), maximize="A"), fit)
    assert problem.process.parameters["k"] == fit.parameters["k"].value
    assert problem.process.confidence_regions == [fit.region]
    assert problem.flat().uncertain.names == ("k",)


def test_a_value_goes_back_to_the_unit_that_supplied_it():
    problem = plant(P={"unit": {"R1": {"parameters": {"k": 2}}, "R2": {}}}, Q={"unit": "R1", "parameters": {"k": 3}})
    with pytest.raises(ds.InputError, match="unit: P on R1 and P on R2 run the process with different values of k"):
        ds.fit(problem, RECORDS, "k")
    found = ds.fit(problem, RECORDS, "k", product="P", unit="R1", starts=1)
    flat = rates_in(with_fit(problem, found))
    k = found.parameters["k"].value
    assert {key: each.parameters["k"] for key, each in flat.items()} == {("P", "R1"): k, ("P", "R2"): 1, ("Q", "R1"): 3}
    assert [key for key, each in flat.items() if each.uncertain] == [("P", "R1")]


def test_a_stage_with_its_own_value_keeps_it_and_is_named(fit):
    with pytest.warns(ds.InputWarning, match="Q on R2 keeps its own k"):
        flat = rates_in(with_fit(plant(P={"unit": "R1"}, Q={"unit": "R2", "parameters": {"k": 3}}), fit))
    assert [each.parameters["k"] for each in flat.values()] == [fit.parameters["k"].value, 3]


def test_a_network_task_supplies_parameters_too():
    task = {"inputs": {"feed": 1}, "outputs": {"good": 1}, "unit": "R1", "size": {"max": 1}, "process": "decay"}
    network = ds.NetworkPlant(
        horizon=8,
        materials={"feed": {"initial": 5}, "good": {"price": 1}},
        processes={"decay": decay()},
        tasks={"react": {**task, "parameters": {"k": 2}}},
    )
    found = ds.fit(network, RECORDS, "k", starts=1)
    assert with_fit(network, found).tasks["react"].parameters == {"k": found.parameters["k"].value}


@pytest.mark.filterwarnings("ignore:parameters. A0 was fitted for each batch")
def test_unknowns_without_an_error_and_those_of_one_batch_stay_out_of_the_region():
    records = {"batch": [1] * 8 + [2] * 8, **RECORDS}
    found = ds.fit(decay(), records, "k=0:0.5", per_batch="A0", starts=1)
    with pytest.warns(ds.InputWarning, match=r"k has no error in the fit \(on its upper bound\)"):
        fitted = with_fit(ds.ControlProblem(process=decay(), maximize="A"), found).process
    assert (fitted.parameters, fitted.confidence_regions) == ({"k": 0.5, "A0": 1}, [])


def test_a_fit_that_does_not_match_the_problem_is_refused(fit):
    other = ds.ControlProblem(process=process({"rate": 1}, {"A": (1, "-rate")}), maximize="A")
    for problem, given, message in (
        (other, fit, 'a value of "k", but the process has no such parameter'),
        (ds.example("swap"), fit, "the problem has no process"),
        (plant(P={"unit": "R1", "parameters": {"k": 2}}), fit, "P on R1 has its own k"),
        (plant(P={"unit": "R1"}), fit.replace(time_unit="min"), "the fit counts time in min"),
    ):
        with pytest.raises(ds.InputError, match=message):
            with_fit(problem, given)


def test_the_command_writes_the_fit_its_plots_and_its_report(dynsched):
    Path("decay.toml").write_text(BARE, encoding="utf-8")
    Path("log.csv").write_text(CSV, encoding="utf-8")
    line = "fit decay.toml log.csv --unknown k=0: --per-batch A0 --sigma A=5% --ignore who"
    status, out, errors = dynsched(f"{line} --out fit.json --plots plots --report fit.html")
    assert (status, errors) == (0, "")
    assert re.search(r"A0@<b> .*A0@2 .*5 measured values in 2 batches.*verification +passed", out, re.DOTALL)
    assert ds.load_fit("fit.json").parameters["k"].value == pytest.approx(0.49, abs=0.01)
    assert sorted(each.name for each in Path("plots").iterdir()) == ["fit-1-_b_.png", "fit-2.png", "fit.png"]
    page = Path("fit.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 3
    assert "A0@&lt;b&gt;" in page
    assert "<b>" not in page
    assert "http:" not in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--unknown k", 'log.csv, row 2, column "who": "Kim" is not a number'),
        ("--unknown q --ignore who", '--unknown: the process has no parameter "q"'),
        ("--per-batch k,A0 --ignore who --ignore A", "log.csv: nothing was measured"),
        ("--ignore who", "--unknown: nothing is to be fitted"),
        ("--unknown k --ignore what", '--ignore: there is no column "what"'),
        ("--unknown k --ignore who --process p", "--process: this chooses within a plant"),
        ("--unknown k --out log.csv", "--out: this would overwrite log.csv"),
    ],
)
def test_the_command_names_the_flag_or_the_cell(dynsched, flags, message):
    Path("decay.toml").write_text(BARE, encoding="utf-8")
    Path("log.csv").write_text(CSV, encoding="utf-8")
    status, _, errors = dynsched(f"fit decay.toml log.csv {flags}")
    assert status == 2
    assert errors.startswith(message)


def warnings_for(values, **options):
    times = np.linspace(0.25, 4, len(values))
    return " ".join(ds.fit(decay(), {"t": times, "A": values}, "k", starts=1, **options).warnings)


def test_a_fit_names_an_outlier_and_a_scatter_beyond_its_sigma():
    values = np.exp(-0.6 * np.linspace(0.25, 4, 16)) + 0.01 * (-1) ** np.arange(16)
    assert warnings_for(values, sigma="A=0.01") == ""
    assert "The residuals of A are about 10 times its sigma" in warnings_for(values, sigma="A=0.001")
    assert "The sample A = 3 at t = 1.5" in warnings_for(np.where(np.arange(16) == 5, 3, values))


def test_a_share_as_sigma_may_have_a_floor():
    """Its weights are 1 / (0.05 |model| + 0.01), which a search along k confirms."""
    times = np.linspace(0.25, 4, 16)
    values = np.exp(-2 * times) + 0.01 * (-1) ** np.arange(16)
    assert "Add the noise that remains at 0" in warnings_for(np.abs(values - 0.009), sigma="A=5%")
    found = ds.fit(decay(), {"t": times, "A": values}, "k", sigma="A=5%+0.01", starts=1)
    rates = np.linspace(1.8, 2.2, 4001)
    models = np.exp(-np.outer(rates, times))
    sums = (((values - models) / (0.05 * models + 0.01)) ** 2).sum(axis=1)
    assert found.parameters["k"].value == pytest.approx(rates[sums.argmin()], abs=1e-4)
    assert found.objective == pytest.approx(sums.min(), rel=1e-5)


def test_a_plan_gets_the_error_of_a_combination(fit):
    """Only a b is fixed, and it is the k of the plain fit."""
    product = ds.Process(duration=9, parameters={"a": 1, "b": 1}, states={"A": {"initial": 1, "rate": "-a * b * A"}})
    found = ds.fit(product, RECORDS, "a,b", starts=1)
    assert (found.parameters["a"].error, list(found.region.values)) == (None, ["a"])
    assert found.region.errors["a"] * found.parameters["b"].value == pytest.approx(fit.parameters["k"].error, rel=1e-3)


def test_of_two_unknowns_that_cannot_be_told_apart_one_keeps_its_guess(fit):
    states = {"A": {"initial": 1, "rate": "-a * b * A / 1e6"}}
    found = ds.fit(ds.Process(duration=9, parameters={"a": 1, "b": 1}, states=states), RECORDS, "a,b", starts=1)
    values = [each.value for each in found.parameters.values()]
    assert values == pytest.approx([1e6 * fit.parameters["k"].value, 1], rel=1e-4)


def test_a_plan_is_warned_that_a_parameter_differs_by_batch():
    states = {"A": {"initial": "A0", "rate": "-k * A"}}
    problem = ds.ControlProblem(
        minimize="A", process={"duration": 4, "parameters": {"k": 1, "A0": 1}, "states": states}
    )
    values = np.outer([1, 2], np.exp(-0.5 * np.arange(1, 4))).ravel()
    found = ds.fit(problem, {"batch": list("aaabbb"), "t": [1, 2, 3] * 2, "A": values}, "k", per_batch="A0", starts=1)
    with pytest.warns(ds.InputWarning, match=r"uncertain.A0 = \{ min = 1, max = 2 \}"):
        with_fit(problem, found)


@pytest.mark.filterwarnings("ignore:records. the times are turned into hours")
def test_an_index_of_times_is_the_time():
    import pandas as pd

    frame = pd.DataFrame({"A": np.exp(-0.5 * np.arange(4))}, index=pd.to_timedelta(np.arange(4), "h"))
    for records in (frame, frame.set_axis(pd.Timestamp("2027-03-01") + frame.index)):
        assert ds.fit(decay(), records, "k", starts=1).parameters["k"].value == pytest.approx(0.5)
