"""Good batches that lie between the screening's evenly spread settings."""

import pytest
from marks import quick_first, slow

import dynsched as ds
from dynsched.collocation.optimiser import RecipeOptimiser
from dynsched.problems.flattening import flatten
from dynsched.solvers.run import Run


@pytest.mark.parametrize("useful", quick_first(1, [0.003, 0.01, 0.04]))
def test_an_oversized_pump_is_run_at_its_small_useful_rate(useful):
    """The first term peaks at 1, where F is the useful rate. The second draws Ipopt to the pump's limit."""
    rate = f"(2 * F * {useful} / ({useful}^2 + F^2))^4 + 0.02 * F"
    process = {"duration": 1, "controls": {"F": {"min": 0, "max": 5}}, "states": {"P": {"initial": 0, "rate": rate}}}
    result = ds.solve(ds.ControlProblem(process=process, maximize="P"))
    assert result.objective == pytest.approx(1 + 0.02 * useful, rel=1e-4)


@pytest.mark.parametrize(
    "centre", quick_first(2, [(0.3, 0.7, 0.15), (0.85, 0.2, 0.55), (0.1, 0.45, 0.9), (0.62, 0.6, 0.33)])
)
def test_simulation_alone_closes_in_on_a_small_region_that_meets_the_conditions(centre):
    """A ball of radius 0.09 is 0.3 % of the decisions' ranges."""
    distance = " + ".join(f"({name} - {at})^2" for name, at in zip("abc", centre, strict=True))
    process = ds.Process(
        duration=1,
        decisions={name: {"min": 0, "max": 1} for name in "abc"},
        states={"impurity": {"initial": 0, "rate": distance}},
        final=["impurity <= 0.0081"],
    )
    assert RecipeOptimiser(flatten(process), Run()).screened_recipe([-1, 0, 0, 0]).ok


@slow
def test_a_larger_pump_makes_about_as_much_as_a_small_one():
    """Too much substrate stops the culture, so most of the large pump's range makes next to nothing."""

    def made(largest):
        culture = ds.Process(
            duration={"min": 20, "max": 48},
            definitions={
                "feed": "F * (1 + tanh(200 * (10 - V))) / 2",
                "s": "S / V",
                "mu": "0.4 * s / (0.05 + s + s^2 / 8)",
            },
            states={
                "X": {"initial": 2, "rate": "mu * X"},
                "S": {"initial": 10, "rate": "300 * feed - 2 * mu * X"},
                "P": {"initial": 0, "rate": "0.1 * X * s / (0.02 + s + 2 * s^2) - 0.02 * P"},
                "V": {"initial": 5, "rate": "feed"},
            },
            controls={"F": {"min": 0, "max": largest}},
            path=["mu * X / V <= 6"],
            amount="P",
        )
        optimiser = RecipeOptimiser(flatten(culture), Run())
        return optimiser.replay(optimiser.best([0, 1, 0, 0]).recipe).amount

    assert made(5) >= 0.8 * made(0.2) > 0
