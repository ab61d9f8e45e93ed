"""Plants whose stages run processes, under `decomposition`."""

import math
import warnings

import pytest
from marks import quick_first, slow

import dynsched as ds
from dynsched.recipes.column_generation import ColumnGeneration
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.decomposition.fixed_recipes import FixedRecipeSearch
from dynsched.scheduling.sequential.decomposition.recovery import PrimalRecovery
from dynsched.scheduling.sequential.decomposition.tables import PlantTables
from dynsched.solvers.run import Options, Run
from scheduling.sequential.enumeration import optimum
from scheduling.sequential.handmade import plant, stage
from scheduling.sequential.random_plants import FEATURES, random_plant

NEAR = 1.5e-3  # the default gap, and the little that a finite number of moves loses

# x' = u at a running cost of u^2. An amount a in a time d costs a^2 / d at least, with u constant.
HEATING = {
    "duration": {"min": 0.5, "max": 6},
    "states": {"x": {"initial": 0, "rate": "u"}, "energy": {"initial": 0, "rate": "u^2"}},
    "controls": {"u": {"min": 0, "max": 10}},
    "amount": "x",
    "cost": "energy",
    "impact": "energy",
}


def heated(products, **keys):
    return plant(products, **{"objective": "profit", "processes": {"heating": HEATING}, **keys})


def heating(unit="R", **keys):
    return stage(unit, process="heating", **keys)


def check(result, expected):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, rel=NEAR, abs=1e-5)
    assert (result.bound - expected) * (1 if result.problem.maximizes else -1) >= -1e-5 * abs(expected) - 1e-6
    assert result.estimate == pytest.approx(result.objective, rel=1e-4, abs=1e-6)
    assert ds.verify(result).violations == []


# At a price p, an hour in the reactor earns p^2 / 4, with u = p / 2.
BY_HAND = {
    "the reactor works for the whole horizon, less its set-ups": (
        heated({"A": {"price": 4, "batches": {"max": 3}, "stages": [heating(setup=1)]}}, horizon=14),
        4 * 12,
    ),
    "two reactors both work": (
        heated({"A": {"price": 4, "batches": 2, "stages": [heating(["R1", "R2"]), stage("F", 1)]}}, horizon=6),
        4 * (4 + 5),
    ),
    "a reactor in mid-route waits for the mixer and the filter": (
        heated({"A": {"price": 2, "batches": 2, "stages": [stage("M", 1), heating(), stage("F", 1)]}}, horizon=8),
        1 * 6,
    ),
    "shared recipes take equally long": (
        heated(
            {"A": {"price": 2, "batches": 2, "stages": [heating(), stage("F", 3)]}},
            horizon=8,
            recipes="shared",
            storage="ZW",
        ),
        1 * (2 + 2),
    ),
    "a hard demand is met at a loss": (
        heated({"A": {"demand": 6, "batches": {"max": 1}, "stages": [heating()]}}, horizon=3),
        -(6**2) / 3,
    ),
    "no more than the most is sold": (
        heated({"A": {"price": 4, "demand": {"max": 3}, "batches": 1, "stages": [heating()]}}, horizon=3),
        4 * 3 - 3**2 / 3,
    ),
    "the shortest makespan runs at the control's limit": (
        heated({"A": {"demand": 40, "batches": {"max": 3}, "stages": [heating(setup=1)]}}, objective="makespan"),
        1 + 40 / 10,
    ),
    "the least impact takes all the time there is": (
        heated(
            {"A": {"demand": 8, "batches": {"max": 2}, "stages": [heating(setup=1)]}}, objective="impact", horizon=10
        ),
        8**2 / 8,
    ),
    "profit an hour is best with the longest batch": (
        heated({"A": {"price": 4, "batches": 1, "stages": [heating(setup=2)]}}, objective="profitability"),
        4 * 6 / 8,
    ),
    "a process keeps out of closed time": (
        heated({"A": {"price": 2, "batches": 1, "stages": [heating()]}}, horizon=8, units={"R": {"closed": [[3, 4]]}}),
        1 * 4,
    ),
    "a unit without a process yields the product's own amount": (
        heated(
            {"A": {"price": 2, "amount": 5, "batches": 2, "stages": [stage({"R": {"process": "heating"}, "S": 4})]}},
            horizon=4,
        ),
        2 * 5 + 1 * 4,
    ),
}


@pytest.mark.parametrize("case", quick_first(4, BY_HAND))
def test_the_optimum_is_that_worked_out_by_hand(case):
    check(ds.solve(BY_HAND[case][0]), BY_HAND[case][1])


def test_the_last_process_on_a_route_decides_the_amount_and_both_cost():
    products = {"A": {"price": 4, "stages": [heating(), stage("R2", process="second")]}}
    processes = {"heating": HEATING | {"final": ["x >= 1"]}, "second": HEATING}
    with pytest.warns(ds.InputWarning, match="they are not connected"):
        check(ds.solve(plant(products, objective="profit", horizon=4, processes=processes)), 4 * 3.5 - 1 / 0.5)


def test_the_pyomo_back_end_gives_the_same_schedule():
    problem, expected = BY_HAND["two reactors both work"]
    check(ds.solve(problem, backend="pyomo"), expected)


def test_a_non_convex_hull_is_split_until_the_bound_closes():
    """The amount d^2 is convex in the duration: the hull promises 3.5 d - 1.5, but two batches do best as 3 and 1."""
    growing = {"duration": {"min": 0.5, "max": 3}, "states": {"x": {"initial": 0, "rate": "2 * t"}}, "amount": "x"}
    route = {"price": 1, "batches": 2, "stages": [stage("R", process="growing")]}
    check(ds.solve(plant({"A": route}, objective="profit", horizon=4, processes={"growing": growing})), 3**2 + 1**2)


def test_large_amounts_meet_a_hard_demand_in_the_replay():
    """2500 (1 - exp(-d)) reaches 2000 at d = ln 5. The demand's tolerance is absolute, so collocation error counts."""
    states = {"x": {"initial": 0, "rate": "2500 - x"}}
    process = {"duration": {"min": 0.5, "max": 4}, "states": states, "amount": "x"}
    route = {"demand": 4000, "batches": 2, "stages": [stage("R", process="p")]}
    check(ds.solve(plant({"A": route}, processes={"p": process}), elements=2), 2 * math.log(5))


def with_processes(fixed):
    """The same plant, with processes in place of fixed times, time ranges and straight cost lines."""
    keys = fixed.to_dict()
    keys["processes"] = {}
    for product in keys["products"].values():
        for each in product["stages"]:
            own = each["unit"].values() if isinstance(each["unit"], dict) else ()
            if each.get("pausable") or any("pausable" in work for work in own):
                continue
            for work in (each, *own):
                time, curve = work.get("time"), work.get("curve")
                if time and (fixed.recipes != "shared" or not isinstance(time, dict)):
                    duration, cost = time, "0"
                elif curve and len(curve) == 2:
                    (t0, c0), (t1, c1) = curve
                    duration, cost = {"min": t0, "max": t1}, f"{c0} + {(c1 - c0) / (t1 - t0)} * (duration - {t0})"
                else:
                    continue
                work.pop("curve" if curve else "time")
                work["process"] = name = f"p{len(keys['processes'])}"
                keys["processes"][name] = {
                    "duration": duration,
                    "states": {"waste": {"initial": 0, "rate": "(u - 1)^2"}},
                    "controls": {"u": {"min": 0, "max": 3, "moves": 1}},
                    "cost": f"{cost} + waste",
                }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ds.InputWarning)
        return ds.SequentialPlant(**keys)


SEEDS = range(4 * len(FEATURES))


@pytest.mark.filterwarnings("ignore::dynsched.InputWarning")
@pytest.mark.parametrize("seed", quick_first(3, SEEDS))
def test_every_rule_holds_with_processes_as_it_does_in_enumeration(seed):
    fixed = random_plant(seed)
    best, result = optimum(fixed), ds.solve(with_processes(fixed), method="decomposition", threads=1, elements=1)
    if best is None:
        assert result.status == "infeasible"
    else:
        check(result, best.objective)


def test_a_plant_that_no_recipe_could_save_is_infeasible():
    result = ds.solve(heated({"A": [heating(), stage("F", 3)]}, orders=[{"product": "A", "deadline": 3}]))
    assert result.status == "infeasible"
    assert "deadline of 3" in result.explanation


def test_a_demand_that_ipopt_cannot_reach_is_unknown_and_named():
    result = ds.solve(heated({"A": {"demand": 100, "batches": {"max": 1}, "stages": [heating()]}}, horizon=3))
    assert result.status == "unknown"
    assert "demand of 100 for A" in result.explanation


def test_a_process_without_a_recipe_is_named_with_its_condition():
    failed_processes = HEATING | {"final": ["x >= 1000"]}
    result = ds.solve(plant({"A": [heating()]}, processes={"heating": failed_processes}))
    assert result.status == "unknown"
    assert '"heating"' in result.explanation
    assert "x >= 1000" in result.explanation


@pytest.mark.parametrize("method", quick_first(1, ["decomposition", "direct", "nominal"]))
def test_a_reactor_or_an_optional_product_without_a_recipe_is_left_out(method):
    processes = {"heating": HEATING | {"duration": 2}, "impossible": HEATING | {"final": ["x >= 1000"]}}
    products = {
        "A": {"price": 2, "stages": [stage({"R": {"process": "heating"}, "Q": {"process": "impossible"}})]},
        "B": {"price": 9, "batches": {"max": 1}, "stages": [stage("R", process="impossible")]},
    }
    result = ds.solve(plant(products, objective="profit", horizon=6, processes=processes), method=method)
    assert result.objective == pytest.approx(1 * 2, rel=NEAR)
    assert '"impossible"' in result.explanation


def test_an_amount_without_a_value_is_named():
    processes = {"heating": HEATING | {"amount": "log(x - 1000)"}}
    result = ds.solve(heated({"A": {"price": 1, "batches": {"max": 1}, "stages": [heating()]}}, processes=processes))
    assert result.status == "unknown"
    assert "log(x - 1000)" in result.explanation


@pytest.mark.parametrize("money", [1e-6, 1e6])
def test_the_unit_of_money_does_not_matter(money):
    route = {"price": 4 * money, "batches": {"max": 3}, "stages": [heating(setup=1), stage("F", 1)]}
    result = ds.solve(heated({"A": route}, horizon=15, processes={"heating": HEATING | {"cost": f"{money} * energy"}}))
    assert result.objective == pytest.approx(4 * 12 * money, rel=NEAR)


def test_a_method_for_fixed_recipes_names_one_that_has_dynamics():
    with pytest.raises(ds.InputError, match=r'"cp" cannot handle processes\. Use "decomposition"'):
        ds.solve(ds.example("three-stage"), method="cp")


def test_an_interrupt_returns_the_best_verified_schedule_so_far(ctrl_c):
    seen = []

    def interrupt_once_there_is_a_schedule(progress):
        if progress.best is not None and not seen:
            seen.append(progress.best)
            ctrl_c()

    result = ds.solve(ds.example("three-stage-40h"), gap=0, progress=interrupt_once_there_is_a_schedule)
    assert result.status == "feasible"
    assert result.objective >= seen[0]
    assert ds.verify(result).ok


@slow
def test_one_thread_and_one_seed_repeat_exactly():
    first, second = (ds.solve(ds.example("three-stage"), threads=1, seed=7) for _ in range(2))
    assert first.status == "optimal"
    assert first.batches == second.batches


# Checked optima of the plants of Capón García (2011), chapter 8.
@pytest.mark.parametrize(
    ("name", "changes", "profit"),
    [
        ("one-reactor", {}, 21.988),
        pytest.param("one-reactor", {"recipes": "shared"}, 21.988, marks=slow),
        pytest.param("three-stage", {}, 28.661, marks=slow),
        pytest.param("three-stage", {"storage": "NIS"}, 28.162, marks=slow),
        pytest.param("three-stage", {"storage": "ZW"}, 28.058, marks=slow),
        pytest.param("three-stage", {"recipes": "shared"}, 28.190, marks=slow),
        pytest.param("three-stage", {"recipes": "shared", "storage": "ZW"}, 25.127, marks=slow),
        pytest.param("three-stage-40h", {}, 68.598, marks=slow),
    ],
)
def test_the_checked_profits_are_reached(name, changes, profit):
    result = ds.solve(ds.example(name).replace(**changes))
    check(result, profit)
    assert result.bound_kind == "conditional"


@slow
def test_the_40_hour_zero_wait_plant_beats_its_best_known_profit():
    assert ds.solve(ds.example("three-stage-40h").replace(storage="ZW")).objective >= 65.667


@slow
def test_two_hundred_batches_come_within_a_percent_of_the_bound():
    keys = ds.example("three-stage").to_dict() | {"horizon": 400}
    for product in keys["products"].values():
        product |= {"batches": {"max": 100}, "demand": {"min": 20 * product["demand"]["min"], "penalty": 1000}}
    result = ds.solve(ds.SequentialPlant(**keys))
    assert 780 <= result.objective <= result.bound <= 784.0
    assert ds.verify(result).ok


def test_constraint_programming_schedules_the_fixed_recipes():
    """With unlimited storage, the least makespan of this job shop is 59."""
    run = Run(Options(time_limit=600, threads=1))
    problem = with_processes(ds.example("multipurpose").replace(storage="UIS"))
    state = SequentialState(Instance.of(problem), Incumbent(run, maximizes=False, gap=1e-6))
    tables = PlantTables(state, run)
    tables.find_first_recipes()
    FixedRecipeSearch(PrimalRecovery(state, tables, run), run).take_turn()
    assert state.score == pytest.approx(-59)


def test_only_the_late_batch_keeps_its_many_moves():
    """At the limit u = 1 + t, x reaches 4 after 2 h. Steps below that limit take longer, the fewer they are."""
    ramp = {
        "duration": {"min": 1, "max": 4},
        "states": {"x": {"initial": 0, "rate": "u"}},
        "controls": {"u": {"min": 0, "max": 5}},
        "path": ["u <= 1 + t"],
        "final": ["x >= 4"],
    }
    products = {"A": [stage("R1", process="ramp")], "B": [stage("R2", process="ramp")]}
    orders = [{"product": "A", "due": 1}, {"product": "B", "due": 10}]
    problem = plant(products, objective="tardiness", orders=orders, processes={"ramp": ramp})
    result = ds.solve(problem, threads=1, gap=0.01)
    steps = {batch.product: len(batch.tasks[0].recipe.controls["u"].values) for batch in result.batches}
    assert result.objective == pytest.approx(1, abs=0.03)
    assert steps["B"] <= 8 < steps["A"]


@pytest.mark.parametrize(
    ("is_dear", "has_schedule", "longest"), [(False, True, 6), (True, False, 6), (True, True, 2.125)]
)
def test_the_survey_leaves_out_an_expensive_longest_recipe_once_there_is_a_schedule(
    monkeypatch, is_dear, has_schedule, longest
):
    """With u = 1/2 a batch earns d / 4 + 30 - (d - 2)^2, which is most at d = 2.125."""
    monkeypatch.setattr(ColumnGeneration, "has_expensive_solves", is_dear)
    monkeypatch.setattr(Incumbent, "score", 0.0 if has_schedule else -math.inf)
    ageing = HEATING | {"amount": "x + 30 - (duration - 2)^2"}
    route = {"price": 1, "stages": [stage("R", process="ageing"), stage("F", 1)]}
    problem = plant({"A": route}, objective="profit", storage="ZW", processes={"ageing": ageing})
    run = Run(Options(time_limit=600, threads=1))
    tables = PlantTables(SequentialState(Instance.of(problem), Incumbent(run, maximizes=True, gap=1e-3)), run)
    tables.find_first_recipes()
    while tables.survey():
        pass
    (columns,) = tables.users
    assert columns.blend().longest == pytest.approx(longest, abs=0.01)
