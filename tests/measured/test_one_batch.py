"""The rest of one running batch, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest

import dynsched as ds
from measured.cases import QUICK, planned, replanned, tank, warnings_of

OLD = planned(tank(), 4, {"u": 1})
slow = pytest.mark.slow


def near(value, share=1e-4):
    return pytest.approx(value, rel=share)


@pytest.mark.parametrize(
    ("measured", "duration"),
    [
        (None, 4),
        ({"t": [2], "x": [1.5]}, 4.5),
        ({"t": [0.5, 1], "x": [0.1, 1.25]}, 3.75),
        ({"t": [1], "u": [0.5]}, 4.5),
        pytest.param({"t": [0, 1, 1.5], "u": [0.2, None, 0.6], "x": [None, 0.5, None]}, 5.1, marks=slow),
    ],
)
def test_the_rest_goes_on_from_the_samples_and_the_logs(measured, duration):
    result = replanned(OLD, 2, measured and pd.DataFrame(measured))
    assert result.objective == near(duration)
    assert result.recipe.past.until == 2
    assert not warnings_of(result)


def test_the_controls_that_were_applied_stay_and_can_be_replanned_again():
    first = replanned(OLD, 2, {"t": [1, 2], "u": [0.5, None], "x": [None, 1]})
    assert first.recipe.controls["u"].times[:3] == [0, 1, 2]
    assert first.recipe.controls["u"].values[:2] == [1, 0.5]
    second = replanned(first, 3, {"t": [3], "x": [2.5]})
    assert second.objective == near(4.5)
    assert [each.time for each in second.recipe.past.measurements] == [2, 3]
    with pytest.raises(ds.InputError, match=r"known up to 3 .* Replan from a later time"):
        ds.solve(tank(), keep=second, from_time=2.5)


@slow
@pytest.mark.parametrize("options", [{"backend": "pyomo"}, {"shape": "linear"}, {"elements": 6}])
def test_other_discretisations(options):
    assert replanned(OLD, 2, {"t": [2], "x": [1.5]}, **options).objective == near(4.5)


@slow
def test_a_sample_at_the_start():
    assert replanned(OLD, 0, {"t": [0], "x": [1]}).objective == near(3)
    assert replanned(OLD, 0).objective == near(4)


def test_a_ramp_in_the_past_stays_a_ramp():
    ramp = {"u": {"interpolation": "linear", "times": [0, 8], "values": [0, 1]}}
    problem = tank(controls={"u": {"min": 0, "max": 1, "max_rate": 10}})
    old = planned(problem, 8)
    result = replanned(old.replace(recipe=old.recipe.replace(controls=ramp)), 4)
    assert result.objective == near(7)
    assert result.recipe.controls["u"].values[:2] == [0, 0.5]


@pytest.mark.parametrize(
    ("objective", "x", "best"),
    [("peak(u)", 1, 1.5), ("peak(u)", 3, 1), pytest.param("integral(u^2)", 1, 6.5, marks=slow)],
)
def test_peaks_and_integrals_include_the_past(objective, x, best):
    old = planned(tank(objective, duration=4, controls={"u": {"min": 0, "max": 2}}), 4, {"u": 1})
    assert replanned(old, 2, {"t": [2], "x": [x]}).objective == near(best)


@slow
def test_an_algebraic_and_the_clock_keep_their_meaning():
    """The rate is at most t, so x gains (T^2 - 4) / 2."""
    algebraics = {"z": {"equation": "z^3 + z == (u * t)^3 + u * t"}}
    problem = tank(states={"x": {"initial": 0, "rate": "z"}}, algebraics=algebraics)
    assert replanned(planned(problem, 8**0.5, {"u": 1}), 2, {"t": [2], "x": [1.5]}).objective == near(3)


def test_the_moves_that_are_left_are_spread_over_the_rest():
    """To follow a rising target, the control uses every move: the rest of the second, and two more."""
    problem = tank("integral((u - t)^2)", duration=4, controls={"u": {"min": 0, "max": 4, "moves": 4}}, final=[])
    profile = replanned(planned(problem, 4, {"u": 1}), 1.5).recipe.controls["u"]
    assert profile.times == pytest.approx([0, 1.5, 2, 3, 4], abs=1e-5)
    assert profile.values == pytest.approx([1, 1.75, 2.5, 3.5], abs=1e-3)


def test_the_first_step_keeps_the_rate_limit():
    """The control has been 0 for 0.2, so it may rise to 0.1. The one move that is left has to fill 4 - 1.8."""
    problem = tank(duration={"min": 1, "max": 30}, controls={"u": {"min": 0, "max": 1, "max_rate": 0.5, "moves": 1}})
    assert replanned(planned(problem, 4, {"u": 1}), 2, {"t": [1.8], "u": [0]}).objective == near(24)


@slow
def test_a_control_keeps_to_its_values():
    """2.3 is missing, which takes three of the five moves of 1 h that are left."""
    problem = tank("integral(u)", duration=8, controls={"u": {"values": [0, 1], "moves": 8}})
    assert replanned(planned(problem, 8, {"u": 1}), 3, {"t": [3], "x": [1.7]}).objective == near(6)


def dosed(at=2, **decisions):
    process = {
        "duration": 4,
        "decisions": {"charge": {"min": 1, "max": 5}, "d": {"min": 0, "max": 5}, **decisions},
        "states": {"G": {"initial": "charge", "rate": 0}},
        "events": [{"at": at, "set": {"G": "G + d"}}],
        "final": ["G >= 3"],
    }
    return ds.ControlProblem(minimize="d + 1.5 * charge", process=process)


@pytest.mark.parametrize("now", [1, 2])
def test_a_dose_that_is_still_to_come_is_chosen_anew_and_the_charge_is_not(now):
    result = replanned(planned(dosed(), 4, decisions={"charge": 1.5, "d": 1.5}), now, {"t": [now], "G": [0.5]})
    assert result.recipe.decisions == {"charge": 1.5, "d": near(2.5)}
    assert result.to_frame("limits")["holds"].all()


def test_a_dose_that_was_given_stays():
    result = replanned(planned(dosed(), 4, decisions={"charge": 1, "d": 2}), 3, {"t": [3], "G": [2.5]})
    assert result.recipe.decisions == {"charge": 1, "d": 2}
    assert 'the final condition "G >= 3" is missed by 0.5' in warnings_of(result)


@slow
def test_a_dose_cannot_move_into_the_past():
    problem = dosed("when", when={"min": 0, "max": 4}).replace(minimize="when + d")
    result = replanned(planned(problem, 4, decisions={"charge": 1, "d": 2, "when": 3}), 1)
    assert result.recipe.decisions["when"] == near(1, 1e-3)


def in_phases():
    """Heating to 20 takes 2 h, and the reaction 1 h at its highest speed."""
    process = {
        "duration": {"min": 1, "max": 12},
        "parameters": {"r": 0},
        "decisions": {"speed": {"min": 0.1, "max": 1}},
        "states": {"T": {"initial": 0, "rate": "q"}, "P": {"initial": 0, "rate": "r"}},
        "controls": {"q": {"min": 0, "max": 10}},
        "final": ["P >= 1"],
        "phases": [
            {"name": "heat", "final": ["T >= 20"]},
            {"name": "react", "controls": {"q": 0}, "parameters": {"r": "speed"}},
        ],
    }
    problem = ds.ControlProblem(minimize="duration", process=process)
    phases = [{"name": "heat", "start": 0, "end": 2}, {"name": "react", "start": 2, "end": 4}]
    old = planned(problem, 4, decisions={"speed": 0.5}, phases=phases)
    return old.replace(recipe=old.recipe.replace(controls={"q": {"times": [0, 2, 4], "values": [10, 0]}}))


@pytest.mark.parametrize(
    ("now", "measured", "ends"),
    [
        pytest.param(1, {"t": [1], "T": [5]}, [2.5, 3.5], marks=slow),
        (3, {"t": [3], "P": [0.25]}, [2, 4.5]),
        pytest.param(2, {"t": [1], "T": [10]}, [2, 3], marks=slow),
        pytest.param(2.5, {"t": [2.4], "phase": ["heat"], "T": [15]}, [2.9, 3.9], marks=slow),
        pytest.param(3, {"t": [0, 2.5], "phase": ["heat", "react"]}, [2.5, 4.5], marks=slow),
    ],
)
def test_phases_that_are_over_stay_and_the_others_are_free(now, measured, ends):
    result = replanned(in_phases(), now, measured)
    assert [span.end for span in result.recipe.phases] == near(ends)


@pytest.mark.filterwarnings("ignore:.*is far from the model")
def test_a_state_past_its_limit_returns_as_soon_as_it_can():
    states = {"x": {"initial": 0, "rate": "u", "max": 1}}
    problem = tank("-integral(x)", duration=4, states=states, controls={"u": {"min": -1, "max": 1}}, final=[])
    result = replanned(planned(problem, 4, {"u": 0.25}), 2, {"t": [2], "x": [1.5]})
    (allowance,) = result.recipe.past.allowances
    assert (allowance.excess, allowance.until) == (near(0.5), near(2.5, 5e-3))
    assert -result.objective == near(0.5 + 0.625 + 1.5, 2e-3)
    assert 'the limit "x <= 1" is exceeded by 0.5 at t = 2' in warnings_of(result)
    assert result.to_frame("limits")["margin"].tolist() == [near(-0.5)]


@slow
def test_an_overshoot_that_cannot_be_avoided_is_the_least():
    """Braking from a speed of 1 takes a distance of 0.5."""
    states = {"x": {"initial": 0, "rate": "v", "max": 1}, "v": {"initial": 0, "rate": "u"}}
    problem = tank("-integral(x)", duration=6, states=states, controls={"u": {"min": -1, "max": 1}}, final=[])
    result = replanned(planned(problem, 6, {"u": 0}), 2, {"t": [2], "x": [0.9], "v": [1]})
    assert result.to_frame("limits")["margin"].tolist() == [near(-0.4, 1e-2)]


@slow
def test_a_limit_that_a_shorter_batch_keeps_is_not_passed():
    problem = tank("-duration", states={"x": {"initial": 0, "rate": 1, "max": 5}}, controls={})
    result = replanned(planned(problem, 5), 2, {"t": [2], "x": [2.5]})
    assert result.objective == near(-4.5)
    assert result.recipe.past.allowances == []


@pytest.mark.parametrize("final", ["x >= 4", pytest.param("x == 4", marks=slow)])
def test_a_final_condition_out_of_reach_is_missed_by_the_least(final):
    problem = tank("integral(u)", duration=5, final=[final])
    result = replanned(planned(problem, 5, {"u": 0.8}), 2, {"t": [2], "x": [0.25]})
    assert result.objective == near(1.6 + 3, 1e-3)
    assert f'the final condition "{final}" is missed by 0.75' in warnings_of(result)


@slow
def test_a_path_condition_goes_before_a_final_one():
    problem = tank("integral(u)", duration=5, path=["u <= 0.8"])
    assert "is missed by 1.35" in warnings_of(replanned(planned(problem, 5, {"u": 0.8}), 2, {"t": [2], "x": [0.25]}))


@pytest.mark.parametrize(
    ("measured", "now", "message"),
    [
        ({"t": [3], "x": [1]}, 2, "has run only 2 .* replan from a later time"),
        ({"t": [1], "y": [1]}, 2, "unknown column"),
        ({"t": [1], "k": [2]}, 2, "the parameter k = 2, which the problem does not"),
        ({"t": [1, 1], "batch": ["a", "b"], "x": [1, 1]}, 2, "has one batch"),
        ({"t": ["2027-01-04 06:00"], "x": [1]}, 2, "start"),
        ({"t": [1], "x": [1]}, 4, "the batch was over at 4"),
    ],
)
def test_bad_records_are_explained(measured, now, message):
    with pytest.raises(ds.InputError, match=message):
        ds.solve(tank(), keep=OLD, from_time=now, measured=measured)


def test_a_refit_changes_the_rest():
    result = replanned(OLD, 2, {"t": [1, 2], "x": [0.5, 1]}, refit="k")
    assert result.problem.process.parameters["k"] == near(0.5)
    assert not result.problem.process.is_uncertain
    assert result.objective == near(8)


@slow
def test_a_refit_gives_its_confidence_region_to_an_uncertain_parameter():
    """By least squares through the origin, with Student's t of 4.3027 for two degrees of freedom."""
    times, x = np.array([1, 1.5, 2]), np.array([0.81, 1.19, 1.6])
    k = times @ x / (times @ times)
    error = math.sqrt(((x - k * times) ** 2).sum() / 2 / (times @ times))
    result = replanned(OLD, 2, {"t": times, "x": x}, tank(uncertain={"k": "50%"}), refit="k")
    assert result.objective == near(2 + 2.4 / (k - 4.3027 * error), 5e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"refit": "kk"}, 'refit: no process that was measured has a parameter "kk"'),
        ({"refit": "k", "sigma": "y=1"}, 'sigma: "y" is not measured'),
    ],
)
def test_a_bad_refit_is_explained(options, message):
    with pytest.raises(ds.InputError, match=message):
        ds.solve(tank(), keep=OLD, from_time=2, measured={"t": [1], "x": [1]}, **options)


@pytest.fixture(scope="module")
def robust_semibatch():
    """The reactor of Srinivasan, Palanki and Bonvin, with a limit on the temperature after a cooling failure."""
    process = {
        "duration": {"min": 1, "max": 60},
        "parameters": {"k": 0.0482, "dH": 60000},
        "uncertain": {"k": "10%", "dH": "10%"},
        "definitions": {"r": "k * nA * nB / V"},
        "decisions": {"cB0": {"min": 0, "max": 0.63}},
        "controls": {"u": {"min": 0, "max": 0.1}},
        "states": {
            "nA": {"initial": 1.4, "rate": "-r"},
            "nB": {"initial": "0.7 * cB0", "rate": "2 * u - r"},
            "V": {"initial": 0.7, "rate": "u", "max": 1},
        },
        "path": ["70 + nB / V * dH / 3780 <= 80"],
        "final": ["1.4 - nA >= 0.6"],
    }
    return ds.solve(ds.ControlProblem(minimize="duration", process=process), **QUICK)


@slow
@pytest.mark.filterwarnings("ignore:refit:dynsched.InputWarning")
@pytest.mark.parametrize(
    ("states", "refit", "rest"), [("nA nB V", None, 15.3839), ("nA nB V", "k", 13.8459), ("nA", "k", 13.8459)]
)
def test_the_semibatch_reactor_after_8_hours(robust_semibatch, states, refit, rest):
    values = {"nA": 1.128506, "nB": 0.483032, "V": 0.876808}
    # The samples are those of the exact robust feed, so the log has that feed.
    times, k, c = np.linspace(0, 8, 201), 0.04338, 0.63 / 1.1
    fed = 1.4 * (1 - np.exp(-k * c * times)) / (2 - c)
    measured = pd.DataFrame({"t": times, "u": np.append(np.diff(fed) / np.diff(times), np.nan)})
    for name in states.split():
        measured.loc[200, name] = values[name]
    result = replanned(robust_semibatch, 8, measured, refit=refit)
    assert result.objective - 8 == near(rest)
    assert result.robustness.failures == 0


def test_a_sample_in_another_unit_gets_a_warning():
    with pytest.warns(ds.InputWarning, match="x = 2000 at t = 2 in the batch is far from the model's 2"):
        replanned(planned(tank(), 4, {"u": 1}), 2, {"t": [2], "x": [2000]})


@pytest.mark.filterwarnings("ignore:refit. There are as many unknowns")
def test_a_later_replan_is_warned_that_it_drops_a_refit():
    first = replanned(planned(tank(), 4, {"u": 1}), 2, {"t": [2], "x": [1.6]}, refit="k")
    assert "The refit to the batch gives k = 0.8." in first.explanation
    with pytest.warns(ds.InputWarning, match="the earlier replan had k = 0.8"):
        replanned(first, 3, {"t": [3], "x": [2.4]}, problem=tank())


@pytest.mark.slow
def test_the_samples_of_a_batch_with_an_allowance_say_so():
    """At its slowest it gains 0.9 in each of the 3 h that are left, and so misses by 0.8."""
    problem = tank(duration={"max": 5}, uncertain={"k": "10%"})
    result = replanned(planned(problem, 4.5, {"u": 1}), 2, {"t": [2], "x": [0.5]})
    assert result.robustness.margins[0].allowance == pytest.approx(0.8, abs=1e-3)
    assert "no failure in 1000 samples, apart from the allowances" in str(result)
    assert len(result.verification.warnings) == 1
