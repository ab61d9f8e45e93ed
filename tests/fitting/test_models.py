"""Each feature of a process, fitted to records from its closed form. The errors test the sensitivities."""

import numpy as np
import pytest
from numpy import exp

import dynsched as ds
from dynsched.fitting.method import fit_records
from dynsched.problems.records import RecordedBatch
from dynsched.solvers.run import Options, Run
from fitting.closed_forms import TIMES, check_against, decay, noisy, process

t = TIMES


def check(model, name, formula, truth, unknown, columns=None):
    measured = noisy(formula(*truth))
    fit = ds.fit(model, {"t": t, name: measured, **(columns or {})}, unknown, starts=1)
    check_against(fit, lambda *x: measured - formula(*x), truth)
    return fit


def test_a_rate_and_an_initial_value():
    check(decay(), "A", lambda k, a: a * exp(-k * t), [0.6, 2], "k,A0")


def test_a_stiff_process():
    model = process({"k": 1}, {"A": (1, "-1e6 * A"), "B": (0, "1e6 * A - k * B")})
    check(model, "B", lambda k: 1e6 / (1e6 - k) * exp(-k * t), [0.6], "k")


def test_the_order_of_a_reaction_whose_reactant_runs_out():
    model = process({"k": 0.6, "n": 0.6}, {"A": (1, "-k * max(A, 0)^n")})
    check(model, "A", lambda k, n: np.maximum(1 - (1 - n) * k * t, 0) ** (1 / (1 - n)), [0.7, 0.5], "k,n")


def test_an_unknown_power_of_a_state_that_starts_at_zero():
    model = process({"k": 1, "n": 1}, {"B": (0, "1"), "C": (0, "k * B^n")})
    check(model, "C", lambda k, n: k * t ** (n + 1) / (n + 1), [0.3, 1.4], "k,n")


def test_a_measured_algebraic():
    model = process({"k": 1, "K": 1}, {"A": (1, "-k * z^2 / K")}, algebraics={"z": {"equation": "z^2 == K * A"}})
    check(model, "z", lambda k, big: (big * exp(-k * t)) ** 0.5, [0.6, 3], "k,K")


def test_a_guess_with_which_an_algebraic_has_no_root_is_passed_over_in_silence(capfd):
    model = process({"k": 5}, {"A": (1, "-k")}, algebraics={"z": {"equation": "z^2 == A"}})
    check(model, "z", lambda k: (1 - k * t) ** 0.5, [0.2], "k")
    assert capfd.readouterr() == ("", "")


def test_a_parameter_that_varies_neither_fixes_a_control_nor_sets_an_index():
    fed = process({"k": 1, "feed": 2}, {"A": (0, "k * F")}, controls={"F": {"min": "feed", "max": "feed"}})
    check(fed, "A", lambda k: 2 * k * t, [0.6], "k")
    with pytest.raises(ds.InputError, match="no value of the control F"):
        ds.fit(fed, {"t": t, "A": t, "feed": 3}, "k")
    with pytest.raises(ds.InputError, match='"N" is used in an index'):
        ds.fit(process({"k": 1, "N": 2}, {"x[1..N]": (1, "-k")}), {"t": t, "x[1]": t, "N": 3}, "k")


def test_a_definition_of_a_process_without_states():
    model = process({"a": 1, "b": 1}, {}, definitions={"y": "a * t / (b + t)"})
    check(model, "y", lambda a, b: a * t / (b + t), [2, 0.5], "a,b")


def test_a_dose_of_unknown_size_at_an_unknown_time():
    model = process({"k": 1, "d": 1, "at": 1.55}, {"A": (1, "-k * A"), "B": (0, "1")})
    model = model.replace(events=[{"at": "at", "set": {"A": "A + d", "B": "0"}}], definitions={"y": "A + B"})

    def formula(k, d, at):
        return exp(-k * t) + np.where(t > at, d * exp(-k * (t - at)) + t - at, t)

    check(model, "y", formula, [0.9, 2, 1.62], "k,d,at")


def test_a_dose_that_uses_an_algebraic_at_an_unknown_time():
    model = process({"k": 1, "at": 1.55}, {"A": (1, "-k * A")}, algebraics={"z": {"equation": "z == A + t"}})
    model = model.replace(events=[{"at": "at", "set": {"A": "A + z"}}])
    check(
        model, "A", lambda k, at: exp(-k * t) + (t > at) * (exp(-k * at) + at) * exp(k * (at - t)), [0.6, 1.6], "k,at"
    )


@pytest.mark.parametrize("at", [0.25, 2, 4])
def test_a_sample_at_the_time_of_a_dose_is_taken_before_it(at):
    model = decay(events=[{"at": at, "set": {"A": "A + 1"}}])
    check(model, "A", lambda k: exp(-k * t) + (t > at) * exp(-k * (t - at)), [0.6], "k")


def test_an_unknown_lag():
    model = process({"k": 1, "lag": 0.5}, {"A": (1, "if(t > lag, -k * A, 0)")})
    check(model, "A", lambda k, lag: exp(-k * np.maximum(t - lag, 0)), [0.6, 1.1], "k,lag")


def test_a_short_pulse_between_two_samples():
    model = process({"q": 100}, {"A": (0, "if(t > 1.1 and t < 1.101, q, 0)")})
    check(model, "A", lambda q: 0.001 * q * (t > 1.1), [500], "q")


def test_a_switch_on_a_state_at_an_unknown_level():
    model = process({"k": 1, "level": 0.5, "slow": 0.1}, {"A": (1, "if(A > level, -k * A, -slow * A)")})

    def formula(k, level, slow):
        at = -np.log(level) / k
        return np.where(t < at, exp(-k * t), level * exp(-slow * (t - at)))

    check(model, "A", formula, [0.7, 0.4, 0.2], "k,level,slow")


def test_a_thermostat_that_slides_along_its_level():
    model = process({"q": 2.5, "level": 1.2}, {"T": (0, "if(T < level, q, 0) - T")})
    check(model, "T", lambda q, level: np.minimum(q * (1 - exp(-t)), level), [2, 1.5], "q,level")


def test_a_table_of_time_with_a_narrow_peak():
    table = {"x": [0, 1.1, 1.105, 1.11, 4], "y": [0, 0, 100, 0, 0]}
    model = process({"k": 1}, {"A": (0, "k * inflow(t)")}, tables={"inflow": table})
    check(model, "A", lambda k: 0.5 * k * (t > 1.1), [3], "k")


def test_indexed_names_and_a_list_of_unknowns():
    model = process({"k": [1, 2]}, {"x[1]": (1, "-k[1] * x[1]"), "x[2]": (0, "k[1] * x[1] - k[2] * x[2]")})
    fit = check(model, "x[2]", lambda a, b: a / (b - a) * (exp(-a * t) - exp(-b * t)), [0.8, 1.5], "k")
    assert fit.process.parameters == {"k": [each.value for each in fit.parameters.values()]}


def test_a_decision_and_what_the_process_before_handed_over():
    model = process({"k": 1}, {"A": ("previous.B * m", "-k * A")}, decisions={"m": {"min": 0, "max": 1}})
    check(model, "A", lambda k: 6 * exp(-k * t), [0.6], "k", {"previous.B": 2, "m": 3})
    check(model, "A", lambda k, b: 3 * b * exp(-k * t), [0.6, 2], "k,previous.B", {"m": 3})


def test_neither_conditions_nor_the_bounds_of_a_control_stop_a_fit():
    model = process({"k": 1}, {"A": (0, "k * F")}, controls={"F": {"min": 0, "max": 1}}, path=["A <= 0.1"])
    model = model.replace(final=["A >= 100"], duration=1)
    measured = noisy(2 * np.where(t < 2, 3 * t, 6 - (t - 2)))
    feed = [3, *(-1 if time == 2 else None for time in t)]
    fit = ds.fit(model, {"t": [0, *t], "F": feed, "A": [None, *measured]}, "k", starts=1)
    check_against(fit, lambda k: measured - k * np.where(t < 2, 3 * t, 6 - (t - 2)), [2])


def test_a_sample_goes_with_the_control_in_its_own_row():
    model = process({"UA": 1}, {"T": (20, "0")}, controls={"Tj": {"min": 0, "max": 99}})
    model = model.replace(definitions={"Q": "UA * (Tj - T)"})
    jacket = np.array([30.0, 50, 40, 70])
    measured = noisy(3 * (jacket - 20))
    fit = ds.fit(model, {"t": [0, 1, 2, 3], "Tj": jacket, "Q": measured}, "UA", starts=1)
    check_against(fit, lambda ua: measured - ua * (jacket - 20), [3])


def test_a_control_that_moved_evenly():
    model = process({"k": 1}, {"A": (0, "k * F")}, controls={"F": {"min": 0, "max": 9}})
    ramp = {"times": [0, 2], "values": [0, 2], "interpolation": "linear"}
    area = np.where(t < 2, t**2 / 2, 2 * t - 2)
    measured = noisy(0.5 * area)
    record = RecordedBatch(duration=4, controls={"F": ramp}, measurements={"A": {"times": t, "values": measured}})
    check_against(fit_records(model, [record], "k", Run(Options(starts=1))), lambda k: measured - k * area, [0.5])


def phased(first):
    phases = [
        {"name": "fill", "controls": {"F": 1}, "parameters": {"k": 0}, **first},
        {"name": "react", "controls": {"F": 0}, "parameters": {"k": "2 * k"}, "set": {"A": "A + d"}},
    ]
    return process({"k": 1, "d": 1}, {"A": (0, "F - k * A")}, controls={"F": {"min": 0, "max": 1}}, phases=phases)


def after_filling(k, d):
    return np.where(t <= 1.5, t, (1.5 + d) * exp(-2 * k * (t - 1.5)))


def test_phases_from_a_column_fix_their_controls_and_parameters():
    check(phased({}), "A", after_filling, [0.3, 0.5], "k,d", {"phase": np.where(t < 1.5, "fill", "react")})


def test_a_phase_of_fixed_length_needs_no_column():
    check(phased({"duration": 1.5}), "A", after_filling, [0.3, 0.5], "k,d")


def test_a_phase_of_free_length_needs_its_time():
    with pytest.raises(ds.InputError, match=r'when the phase "react" began.*column "phase"'):
        ds.fit(phased({}), {"t": t, "A": t}, "k")


def test_batches_with_their_own_conditions_unknowns_and_missing_samples():
    model = process({"k0": 100, "E": 1500, "A0": 1}, {"A": ("A0", "-k0 * exp(-E / T) * A")})
    times, kelvin = np.tile(t, 2), np.repeat([300.0, 350.0], 16)

    def formula(k0, energy, first, second):
        return np.repeat([first, second], 16) * exp(-k0 * exp(-energy / kelvin) * times)

    measured = noisy(formula(400, 2000, 1, 3))
    measured[[3, 20, 31]] = np.nan
    records = {"batch": np.repeat(["cold", "hot"], 16), "t": times, "T": kelvin, "A": measured}
    fit = ds.fit(model, records, "k0,E", per_batch="A0", starts=1)
    assert list(fit.parameters) == ["k0", "E", "A0@cold", "A0@hot"]
    assert list(fit.region.values) == ["k0", "E"]
    assert fit.degrees_of_freedom == 29 - 4
    check_against(fit, lambda *x: (measured - formula(*x))[~np.isnan(measured)], [400, 2000, 1, 3])


def test_an_absolute_and_a_relative_sigma():
    model = process({"k": 1}, {"A": (1, "-k * A"), "B": (0, "100 * k * A")})
    a, b = exp(-2 * t) * noisy(np.ones(16), 0.05), noisy(100 * (1 - exp(-2 * t)), 2, seed=1)
    fit = ds.fit(model, {"t": t, "A": a, "B": b}, "k", sigma="A=5%,B=2", starts=1)
    check_against(fit, lambda k: np.append((a / exp(-k * t) - 1) / 0.05, (b - 100 * (1 - exp(-k * t))) / 2), [2])
