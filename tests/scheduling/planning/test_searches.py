"""The searches of `auto` by themselves, large plants, other solvers, and what a user sees of a plan."""

from collections import deque
from itertools import islice

import pyomo.environ as pyo
import pytest

import dynsched as ds
from dynsched.cli import run as command
from dynsched.examples import example_text
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.planning.heuristics.construction import construct_plan, share_out_time
from dynsched.scheduling.planning.heuristics.cycles import plan_in_cycles
from dynsched.scheduling.planning.heuristics.lns import improve, replan_each_unit
from dynsched.scheduling.planning.heuristics.rolling_horizon import roll_horizon
from dynsched.scheduling.planning.heuristics.run_out import plan_by_run_out
from dynsched.scheduling.planning.heuristics.teams import lasting_teams
from dynsched.scheduling.planning.instance import PlanningInstance
from dynsched.scheduling.planning.state import PlanningState
from dynsched.solvers.run import Options, Run
from scheduling.network.plants import stop_at
from scheduling.planning.enumeration import best_profit
from scheduling.planning.plants import made_at, made_in, matrix, plant, random_plant, solved, wide_line

# The best plan makes 4 of B, changes over, and then makes only A.
TWO = plant(2, A=made_at(price=2), B=made_at(demand=[2, 2], holding=0.25), changeovers=[{"time": matrix("AB", 3)}])
BEST_OF_TWO = 2 * 13 - 0.5


def state_of(problem):
    run = Run(Options(time_limit=600))
    return PlanningState(PlanningInstance(problem), Incumbent(run, True, 1e-6)), run


@pytest.mark.parametrize("seed", range(10))
def test_the_heuristics_give_valid_plans_and_bounds(seed):
    problem = random_plant(seed)
    (state, run), best = state_of(problem), best_profit(problem)
    if shares := share_out_time(state, run):
        construct_plan(state, shares, run)
        deque(plan_in_cycles(state, lasting_teams(state.instance, shares, run), shares, run), maxlen=0)
    roll_horizon(state, run)
    deque(islice(improve(state, run, {}), 4), maxlen=0)
    assert state.incumbent.rejected is None
    assert state.has_no_plan == (state.best is None) == (best == -float("inf"))
    assert state.has_no_plan or state.incumbent.score - 1e-6 <= best <= state.incumbent.bound().score + 1e-6


@pytest.mark.parametrize("search", [replan_each_unit, lambda *where: improve(*where, {}, patience=4)])
def test_improvement_merges_runs(search):
    state, run = state_of(TWO)
    construct_plan(state, share_out_time(state, run), run)
    assert state.incumbent.score < BEST_OF_TWO - 1
    deque(search(state, run), maxlen=0)
    assert state.incumbent.score == pytest.approx(BEST_OF_TWO)


@pytest.mark.parametrize("groups", [[], [["U", "V"]], [["U", "V"], ["U"], ["V"]]], ids=str)
def test_cycles_give_a_plan_where_not_every_product_fits_into_a_period(groups):
    """A run of each of the five would take 5 + 4 * 3 of the 10 hours. Two runs fit, and leave 4 hours for making."""
    products = {name: made_at(1, "UV", price=1, demand={"max": 4}) for name in "ABCDE"}
    changeovers = [{"time": matrix("ABCDE", 3)}]
    state, run = state_of(plant(12, min_run=1, changeovers=changeovers, groups=groups, **products))
    shares = share_out_time(state, run)
    deque(plan_in_cycles(state, lasting_teams(state.instance, shares, run), shares, run), maxlen=0)
    assert state.incumbent.rejected is None
    assert 2 * 12 * 4 <= state.incumbent.score <= 2 * 12 * 10


@pytest.mark.parametrize("step", [1, -1])
def test_the_lasting_groups_are_those_that_can_share_the_work(step):
    """Either division can make both products. But B with D can make only a third, and A with C has no time for both."""
    groups = [["A", "B"], ["C", "D"], ["A", "C"], ["B", "D"]][::step]
    products = {"P": made_at(1, "ABC", demand=[14] * 4), "Q": made_at(1, "ACD", demand=[14] * 4)}
    products["R"] = made_at(1, "ABD", demand=[1] * 4)
    state, run = state_of(plant(4, groups=groups, **products))
    teams = lasting_teams(state.instance, share_out_time(state, run), run)
    assert {team.name for team in teams} == {"A+B", "C+D"}


def by_run_out(problem):
    state, run = state_of(problem)
    if (shares := share_out_time(state, run)) and (teams := lasting_teams(state.instance, shares, run)):
        deque(plan_by_run_out(state, teams, shares, run), maxlen=0)
    assert state.incumbent.rejected is None
    return state


def test_the_run_out_rule_keeps_every_rule():
    assert sum(by_run_out(random_plant(seed)).best is not None for seed in range(100)) > 20


@pytest.mark.parametrize("groups", [[], [["U", "V"]]], ids=str)
def test_the_run_out_rule_meets_hard_demands_where_not_every_product_fits_into_a_period(groups):
    """All six would take 6 * 2 of the 10 hours to change over. Two each period can make the 12 * 6 that are sold."""
    names = "ABCDEF"
    products = {name: made_at(1, "UV", price=1, initial=3, demand={"min": 1, "max": 1}) for name in names}
    problem = plant(12, min_run=1, changeovers=[{"time": matrix(names, 2)}], groups=groups, **products)
    assert by_run_out(problem).incumbent.score == pytest.approx(12 * 6)


def test_a_rolling_horizon_backs_out_of_a_dead_end():
    """A looks best at first, but B can never follow it."""
    problem = plant(8, A=made_at(price=1), B=made_at(demand=[0] * 7 + [1]), changeovers=[{"forbidden": [["A", "B"]]}])
    state, run = state_of(problem)
    roll_horizon(state, run)
    assert state.incumbent.score == pytest.approx(79)


@pytest.mark.slow
@pytest.mark.parametrize(("products", "periods"), [(15, 12), (4, 300)])
def test_a_large_plant_has_a_verified_plan_on_ctrl_c(products, periods):
    result = solved(wide_line(products, periods), time_limit=600, progress=stop_at(1))
    assert result.objective >= 1


def test_one_thread_repeats_itself():
    first, second = (solved(wide_line(6, 2), threads=1) for _ in range(2))
    assert (first.status, first.runs) == ("optimal", second.runs)


@pytest.mark.parametrize("method", ["slots", "bilevel"])
def test_a_solver_by_name(method):
    assert solved(TWO, method=method, solver="highs").objective == pytest.approx(BEST_OF_TWO)


@pytest.mark.parametrize("method", ["auto", "slots"])
def test_the_pyomo_model_takes_a_rule(method):
    model = ds.to_pyomo(TWO, method)
    with pytest.raises(ds.InputError, match="no solution"):
        ds.from_pyomo(model)
    model.more_b = pyo.Constraint(expr=model.made["L", 1, "B"] >= 5)
    pyo.SolverFactory("highs").solve(model)
    result = ds.from_pyomo(model)
    assert (result.objective, result.verification.ok) == (pytest.approx(BEST_OF_TWO - 2), True)


def test_the_command_line_writes_a_plan_that_verifies_and_its_plots(tmp_path, capsys):
    (tmp_path / "plant.toml").write_text("equal_batches = true\n" + example_text("work-groups"))
    out = tmp_path / "result.json"
    assert command(["solve", str(tmp_path / "plant.toml"), "--out", str(out), "--plots", str(tmp_path)]) == 0
    assert "R1+R3" in capsys.readouterr().out
    assert {path.name for path in tmp_path.glob("*.png")} == {"gantt.png", "stock.png"}
    assert command(["verify", str(out)]) == 0
    result = ds.load_result(out)
    assert list(result.to_frame())[:8] == ["period", "unit", "product", "start", "end", "amount", "batches", "group"]
    assert len(result.to_frame("sales")) == 6 * 3
    assert list(result.to_frame("breakdown")["item"])[:2] == ["revenue", "operating"]


def test_names_stay_plain_text_in_the_plots():
    name, unit = r"$\bad{$", "$a^$"
    products = {name: made_in(units=[unit], price=1, demand={"min": 40, "penalty": 1})}
    result = solved(ds.PlanningPlant(name=name, periods=1, period_length=10, products=products, groups=[[unit]]))
    gantt, stock = result.plot_gantt(), result.plot_stock()
    for figure in (gantt, stock):
        figure.draw_without_rendering()
    assert {text.get_text() for text in gantt.axes[0].texts} == {f"{name}\n3", unit}
    assert [bar.get_height() for bar in stock.axes[0].patches] == [30, 10]
    assert f"10 of {name} in period 1" in str(result)
