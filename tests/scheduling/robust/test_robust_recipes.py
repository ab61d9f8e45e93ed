"""Recipes under uncertain parameters, against closed forms and enumerated optima."""

import json
import math
from pathlib import Path

import pytest
from marks import quick_first, slow

import dynsched as ds

CASES = Path(__file__).parents[3] / "benchmarks" / "plants" / "robust"
HEATED = 0.5 / 1.1 + (math.log(20) / 0.9 - (math.exp(0.9 / 1.1) - 1) / 1.8) / math.exp(0.9 / 1.1)
LN_20 = math.log(20)


def state(initial, rate, **keys):
    return {"initial": initial, "rate": rate, **keys}


def decay(**keys):
    """It lasts ln(20) / k."""
    usual = {"duration": {"min": 0.5, "max": 8}, "parameters": {"k": 1}, "uncertain": {"k": "20%"}}
    return usual | {"states": {"A": state(1, "-k * A")}, "final": "A <= 0.05"} | keys


def quickest(**keys):
    return ds.ControlProblem(minimize="duration", process=decay(**keys))


def jacketed():
    problem = ds.example("jacketed-reactor")
    return problem.replace(process=problem.process.replace(uncertain=dict.fromkeys(("k0", "UA", "dH", "cp"), "10%")))


def holding(problem, **options):
    result = ds.solve(problem, **options)
    assert (result.robustness.samples, result.robustness.failures) == (1000, 0)
    assert ds.verify(result).violations == []
    return result


@pytest.fixture(scope="module")
def robust():
    return holding(quickest())


@pytest.fixture(scope="module")
def nominal():
    return ds.solve(quickest(), ignore_uncertainty=True)


@pytest.mark.parametrize(
    "case",
    quick_first(
        1,
        [
            ("inner-worst-case", "casadi", 0.375585, 0.05 * math.exp(2)),
            ("heated", "casadi", 1.286008, HEATED),
            ("heated", "pyomo", 1.286008, HEATED),
            ("cooling-failure", "casadi", 19.80092, 24.05768),
            ("jacketed", "casadi", 34.9025, 48.888),
            ("two-products", "casadi", 555.202, 477.068),
        ],
    ),
)
def test_the_known_optima(case):
    name, backend, usual, safe = case
    result = holding(jacketed() if name == "jacketed" else ds.load(CASES / f"{name}.toml"), backend=backend)
    assert result.objective == pytest.approx(safe, rel=1e-4)
    assert result.robustness.nominal == pytest.approx(usual, rel=1e-4)
    assert result.robustness.cost == pytest.approx(abs(safe - usual), abs=2e-4 * safe)


def test_a_robust_result_says_what_it_costs_and_where_it_is_tight(robust, tmp_path):
    assert robust.objective == pytest.approx(LN_20 / 0.8, rel=1e-5)
    (margin,) = robust.robustness.margins
    assert (margin.condition, margin.parameters) == ("A <= 0.05", {"k": pytest.approx(0.8)})
    assert abs(margin.margin) <= margin.tolerance
    assert "no failure in 1000 samples" in str(robust)
    assert "or 25 %, against the nominal 2.99573\n" in str(robust)
    assert list(robust.recipe.collocation.states) == ["A"]
    assert robust.to_frame("robustness")["failures"].tolist() == [0]
    robust.save(tmp_path / "result.json")
    assert ds.load_result(tmp_path / "result.json") == robust
    robust.report(tmp_path / "report.html")
    assert "Under uncertain parameters" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_nominal_answer_fails_half_of_the_time(nominal):
    assert nominal.objective == pytest.approx(LN_20, rel=1e-5)
    assert (nominal.robustness.aim, nominal.robustness.cost) == ("nominal", None)
    assert nominal.robustness.failures == pytest.approx(500, abs=60)
    assert ds.verify(nominal).ok


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ({"aim": "worst-case"}, 'With k = 0.8, the final condition "A <= 0.05" is passed by 0.041'),
        ({"aim": "risk", "risk": 0.1}, "where a share of 0.1 was asked for"),
        ({"nominal": 2, "cost": 0}, "The cost of the safety is given as 0"),
    ],
)
def test_a_false_claim_is_a_violation(nominal, claim, message):
    (violation,) = ds.verify(nominal.replace(robustness=nominal.robustness.replace(**claim))).violations
    assert message in violation


def test_any_result_can_be_sampled_over_other_ranges(robust):
    """It fails below k = 0.8, which is a quarter of the wider range."""
    verification = ds.verify(robust, samples=4000, uncertain={"k": "40%"})
    assert verification.ok
    assert verification.robustness.failures == pytest.approx(1000, abs=100)
    assert verification.robustness.margins[0].margin == pytest.approx(0.05 - 20 ** (-0.75), abs=1e-3)


def test_a_stated_risk_buys_back_part_of_the_cost():
    """A tenth of the range lies below k = 0.84."""
    result = ds.solve(quickest(), risk="10%")
    assert LN_20 / result.objective == pytest.approx(0.84, abs=0.012)
    assert result.robustness.failures == pytest.approx(100, abs=40)
    assert ds.verify(result).ok


def correlated(correlation):
    """The rate is a + b, whose standard error is 0.05 sqrt(2 + 2 correlation)."""
    region = {"values": {"a": 0.5, "b": 0.5}, "errors": {"a": 0.05, "b": 0.05}, "radius": 2.5}
    region["correlation"] = [[1, correlation], [correlation, 1]]
    states = {"A": state(1, "-(a + b) * A")}
    return quickest(parameters=region["values"], uncertain={"a": "50%"}, confidence_regions=[region], states=states)


@pytest.mark.parametrize("correlation", quick_first(1, [-0.9, 0.5]))
def test_a_confidence_region_keeps_its_correlation_and_replaces_a_range(correlation):
    least_rate = 1 - 2.5 * 0.05 * math.sqrt(2 + 2 * correlation)
    assert holding(correlated(correlation)).objective == pytest.approx(LN_20 / least_rate, rel=1e-4)


@slow
def test_a_small_risk_reaches_beyond_a_confidence_region():
    """0.2 % of a normal distribution lie beyond 2.878 errors."""
    result = ds.solve(correlated(1), risk=0.002)
    assert (1 - LN_20 / result.objective) / 0.1 == pytest.approx(2.878, abs=0.15)


@slow
@pytest.mark.parametrize(
    ("keys", "duration"),
    [
        ({"states": {"A": state(1, "-z")}, "algebraics": {"z": {"equation": "z == k * A"}}}, LN_20 / 0.8),
        ({"states": {"A": state(1, "-if(A > 0.5, k, 1) * A")}}, math.log(2) / 0.8 + math.log(10)),
        ({"events": [{"at": 0.3, "set": {"A": "A * k"}}]}, math.log(16) / 0.8),
        ({"states": {"A": state(0, "-A")}, "events": [{"at": "k / 4", "set": {"A": 1}}]}, 0.3 + LN_20),
        ({"final": ["A <= 0.05", "peak(A * k) <= 2", "integral(A) >= 0.5"]}, LN_20 / 0.8),
        ({"parameters": {"k": [0.5, 0.5]}, "states": {"A": state(1, "-sum(k[1..2]) * A")}}, LN_20 / 0.8),
        ({"phases": [{"name": "a", "duration": 1}, {"name": "b", "parameters": {"k": "2 * k"}}]}, 0.5 + LN_20 / 1.6),
        ({"states": {"A": state(1, "-u * A")}, "controls": {"u": {"min": 0, "max": "k"}}}, LN_20 / 0.8),
    ],
)
def test_every_part_of_a_process_follows_the_scenarios(keys, duration):
    assert holding(quickest(**keys)).objective == pytest.approx(duration, rel=1e-4)


def test_a_share_follows_each_stage_and_products_are_sampled_apart():
    stages = {k: [{"unit": "R", "process": "decay", "parameters": {"k": k}}] for k in (1, 2)}
    products = {f"P{k}": {"stages": route} for k, route in stages.items()}
    plant = ds.SequentialPlant(objective="makespan", processes={"decay": decay()}, products=products)
    assert holding(plant).objective == pytest.approx(1.5 * LN_20 / 0.8, rel=1e-3)
    usual = ds.solve(plant, ignore_uncertainty=True).robustness
    assert (usual.failures, usual.batch_failures) == pytest.approx((750, 500), abs=60)


@slow
def test_an_uncertain_hand_over_reaches_the_next_process():
    """The first stage leaves exp(-k), and the second has to finish the worst of that at its own worst rate."""
    first = decay(duration=1, final=[])
    second = decay(parameters={"j": 2}, uncertain={"j": "10%"}, states={"A": state("previous.A", "-j * A")})
    products = {"P": {"stages": [{"unit": "R1", "process": "first"}, {"unit": "R2", "process": "second"}]}}
    plant = ds.SequentialPlant(objective="makespan", processes={"first": first, "second": second}, products=products)
    result = holding(plant)
    assert result.objective == pytest.approx(1 + (LN_20 - 0.8) / 1.8, rel=1e-3)
    assert result.batches[0].tasks[1].recipe.previous == {"A": pytest.approx(math.exp(-1), rel=1e-6)}
    assert result.robustness.margins[0].parameters == pytest.approx({"first.k": 0.8, "second.j": 1.8})


@slow
def test_a_network_fits_fewer_robust_batches():
    """Three batches of 3.0 h fit into 10 h, and two of 3.74 h."""
    task = {"inputs": {"feed": 1}, "outputs": {"product": 1}, "unit": "R", "size": {"max": 5}, "process": "decay"}
    materials = {"feed": {"initial": 100}, "product": {"price": 1}}
    plant = ds.NetworkPlant(horizon=10, materials=materials, tasks={"react": task}, processes={"decay": decay()})
    result = holding(plant)
    assert (result.objective, result.robustness.nominal) == pytest.approx((10, 15), rel=1e-3)


@slow
def test_a_sweep_finds_robust_recipes_too():
    study = ds.sweep(quickest(), {"process.parameters.k": [1, 2]}, workers=1)
    assert [each.objective for each in study.results] == pytest.approx([LN_20 / 0.8, LN_20 / 1.6], rel=1e-4)


@pytest.mark.parametrize("risk", [None, 0.1])
def test_without_a_condition_the_safety_costs_nothing(risk):
    result = holding(quickest(final=[]), risk=risk)
    assert (result.objective, result.robustness.cost, result.robustness.margins) == (pytest.approx(0.5), 0, [])


def test_the_command_line_checks_a_fit_and_plans_with_it(dynsched):
    Path("decay.json").write_text(json.dumps(quickest().to_dict()))
    Path("lab.csv").write_text("t,A\n1,0.61\n2,0.36\n3,0.225\n4,0.135\n")
    assert dynsched("fit decay.json lab.csv --unknown k --out fit.json")[0] == 0
    assert dynsched("verify fit.json")[:2] == (0, "fit.json: verification passed\n")
    assert dynsched("report fit.json --out fit.html")[0] == 0
    assert dynsched("solve decay.json --parameters fit.json --out result.json")[0] == 0
    least, _ = ds.load_fit("fit.json").parameters["k"].interval
    assert ds.load_result("result.json").objective == pytest.approx(LN_20 / least, rel=2e-3)


def test_the_condition_that_no_recipe_can_meet_is_named():
    result = ds.solve(quickest(duration={"max": 3.5}))
    assert (result.status, result.recipe) == ("unknown", None)
    assert '"A <= 0.05" with k = 0.8' in result.explanation
    assert "The nominal one reaches 2.99573" in result.explanation


def test_an_equality_is_refused_only_if_it_is_uncertain():
    with pytest.raises(ds.InputError, match=r'process.final: "A == 0.05" cannot hold .* Write "A >= 0.05" or "A <= 0'):
        ds.solve(quickest(final="A == 0.05"))
    certain = quickest(states={"A": state(1, "-k * A"), "x": state(0, 1)}, final=["A <= 0.05", "x == 5"])
    assert holding(certain).objective == pytest.approx(5)


PLANT = ds.SequentialPlant(
    horizon=9, processes={"p": decay()}, products={"P": {"stages": [{"unit": "R", "process": "p"}]}}
)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ds.to_pyomo(quickest()), "a Pyomo model cannot handle uncertain parameters"),
        (lambda: ds.curve(PLANT), "a curve cannot handle uncertain parameters"),
        (lambda: ds.pareto(PLANT, ["profit", "makespan"]), "a front cannot handle uncertain parameters"),
        (lambda: ds.solve(quickest(), risk=5), "risk: 5 is outside the range of a risk"),
        (lambda: ds.solve(quickest(), risk=0.1, ignore_uncertainty=True), "Ask for one of them"),
        (lambda: ds.solve(quickest(uncertain={}), risk=0.1), "risk: no parameter is uncertain"),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(ds.InputError, match=message):
        call()


def test_the_command_line_samples_a_result(dynsched, nominal):
    nominal.save("result.json")
    status, output, _ = dynsched("verify result.json --samples 200 --uncertain k=1:2")
    assert status == 0
    assert "no failure in 200 samples" in output
    for flags, message in (
        ("--uncertain kk=5%", '--uncertain.kk: no process has this parameter. Did you mean "k"?'),
        ("--uncertain k=5", '"k=5" is no range'),
        ("--uncertain k=2:3", "--uncertain.k: k is 1, which lies outside 2 to 3"),
        ("--samples 0", "--samples: 0 is not positive"),
    ):
        status, _, errors = dynsched(f"verify result.json {flags}")
        assert status == 2
        assert message in errors
