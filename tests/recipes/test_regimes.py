"""Processes whose best recipes pass through several regimes, against recipes that are integrated here."""

import math

import pytest
from scipy.integrate import solve_ivp

import dynsched as ds
from dynsched.collocation.optimiser import RecipeOptimiser
from dynsched.problems.flattening import flatten
from dynsched.solvers.run import Run

pytestmark = pytest.mark.usefixtures("shared_simulations")

# In acid A gives I, which in base gives P. A neutral batch gives P directly, but needs over 5 h.
SWING = {
    "duration": {"min": 1, "max": 8},
    "definitions": {
        "acid": "2 / (1 + 10^(pH - 3))",
        "base": "2 / (1 + 10^(11 - pH))",
        "neutral": "0.6 / (1 + 10^(pH - 8.5) + 10^(5.5 - pH))",
    },
    "states": {
        "A": {"initial": 1, "rate": "-(acid + neutral) * A"},
        "I": {"initial": 0, "rate": "acid * A - base * I"},
        "P": {"initial": 0, "rate": "base * I + neutral * A"},
    },
    "controls": {"pH": {"min": 1, "max": 13}},
    "final": ["P >= 0.95"],
}
# Each half of the batch converts sqrt(0.95), at a rate of 2 / 1.01.
QUICKEST_SWING = -2 * math.log(1 - math.sqrt(0.95)) * 1.01 / 2

# The cells grow near 37 degrees. Above 41 they make the product, and die.
CULTURE = {
    "duration": {"min": 8, "max": 40},
    "definitions": {"growth": "exp(-((T - 37) / 2.5)^2)", "induced": "1 / (1 + exp(-(T - 41) / 0.15))"},
    "states": {
        "X": {"initial": 0.05, "rate": "0.5 * growth * X * (1 - X / 20) - 0.25 * induced * X"},
        "P": {"initial": 0, "rate": "0.25 * induced * X"},
    },
    "controls": {"T": {"min": 28, "max": 43}},
    "amount": "P",
}


def made_in_cycles(cycles):
    """13 h of growth, then 21 h of cycles that are half induction, and 6 h of induction."""

    def rates(_, states, T):
        growth, induced = math.exp(-(((T - 37) / 2.5) ** 2)), 1 / (1 + math.exp(-(T - 41) / 0.15))
        X = states[0]
        return [0.5 * growth * X * (1 - X / 20) - 0.25 * induced * X, 0.25 * induced * X]

    states = [0.05, 0]
    for hours, T in [(13, 37), *[(10.5 / cycles, 43), (10.5 / cycles, 37)] * cycles, (6, 43)]:
        states = solve_ivp(rates, (0, hours), states, args=(T,), rtol=1e-9, atol=1e-12).y[:, -1]
    return states[1]


@pytest.mark.slow
def test_two_regimes_in_turn_beat_every_steady_batch():
    result = ds.solve(ds.ControlProblem(process=SWING, minimize="duration"))
    assert result.objective == pytest.approx(QUICKEST_SWING, rel=2e-3)


@pytest.mark.slow
def test_a_network_runs_two_regimes_in_turn():
    react = {"inputs": {"feed": 1}, "outputs": {"product": 1}, "unit": "R", "size": {"max": 50}, "process": "swing"}
    materials = {"feed": {"unlimited": True}, "product": {"price": 10}}
    plant = ds.NetworkPlant(horizon=20, step=1, processes={"swing": SWING}, materials=materials, tasks={"react": react})
    assert ds.solve(plant).objective == pytest.approx(20 // math.ceil(QUICKEST_SWING) * 500)


def test_the_allowance_for_finer_controls_covers_alternating_ever_faster():
    """Acid loads a carrier and base unloads it. Half the time in each keeps it half full: 4 h * 1/2 * 2/1.01 * 1/2."""
    carrier = ds.Process(
        duration=4,
        definitions={"acid": SWING["definitions"]["acid"], "base": SWING["definitions"]["base"]},
        states={"I": {"initial": 0, "rate": "acid * (1 - I) - base * I"}, "P": {"initial": 0, "rate": "base * I"}},
        controls=SWING["controls"],
        amount="P",
    )
    optimiser = RecipeOptimiser(flatten(carrier), Run())
    made = optimiser.refine_for([0, 1, 0, 0], tolerance=0.5).outcome[1]
    assert made < 2 / 1.01 <= made + optimiser.headroom < math.inf


@pytest.mark.slow
@pytest.mark.parametrize("leak", [0, 0.004])
def test_no_bound_is_below_what_alternating_between_regimes_makes(leak):
    """Ipopt may fail on a finer mesh, which must leave no bound."""
    made = {"initial": 0, "rate": f"X * ({leak} * exp(-((T - 35) / 3)^2) + 0.25 * induced)"}
    culture = CULTURE | {"states": CULTURE["states"] | {"P": made}}
    stages = [{"unit": "fermenter", "process": "culture"}]
    products = {"enzyme": {"price": 1, "batches": {"max": 1}, "stages": stages}}
    result = ds.solve(ds.SequentialPlant(horizon=40, processes={"culture": culture}, products=products), time_limit=120)
    assert result.objective >= made_in_cycles(1)
    if result.bound is None:
        assert result.status == "feasible"
        assert "No finer mesh could be solved" in result.explanation
    else:
        assert result.bound >= made_in_cycles(50)


@pytest.mark.slow
def test_no_bound_is_below_what_resting_a_catalyst_makes():
    """No term is steep here: the catalyst works and decays at a high load, and recovers at a low one."""
    states = {
        "activity": {"initial": 1, "rate": "-2 * load^2 * activity + (1 - load)^3 * (1 - activity)"},
        "P": {"initial": 0, "rate": "load^2 * activity"},
    }
    process = {"duration": 6, "states": states, "controls": {"load": {"min": 0, "max": 1}}, "amount": "P"}
    products = {"P": {"price": 1, "batches": {"max": 1}, "stages": [{"unit": "R", "process": "p"}]}}
    result = ds.solve(ds.SequentialPlant(horizon=6, processes={"p": process}, products=products), time_limit=120)

    def made(cycles):
        """Each cycle rests for 60 % of its time, and then runs at full load."""
        activity, total, hours = 1.0, 0.0, 6 / cycles
        for _ in range(cycles):
            rested = 1 - (1 - activity) * math.exp(-0.6 * hours)
            activity = rested * math.exp(-2 * 0.4 * hours)
            total += (rested - activity) / 2
        return total

    assert result.objective >= made(4)
    assert result.bound is None or result.bound >= made(100)
