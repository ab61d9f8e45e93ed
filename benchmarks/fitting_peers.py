"""The fits of `pinene` and `semibatch` as users of SciPy and of Pyomo's parmest write them.

Each reads the records, and gives the sum of squares and the standard errors.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

# The loosest power of ten with which both sums of squares are right to 1e-6.
TOLERANCE = 1e-7
PINENE_START = (100.0, 0.0, 0.0, 0.0, 0.0)
PINENE_GUESS = 1e-4


def pinene_rates(y, k):
    made = k[1] * y[0] - (k[2] + k[3]) * y[2] + k[4] * y[4]
    return [-(k[0] + k[1]) * y[0], k[0] * y[0], made, k[2] * y[2], k[3] * y[2] - k[4] * y[4]]


def _by_scipy(residuals, guess):
    """In multiples of the guess, so that the finite differences have the right size."""
    guess = np.array(guess, dtype=float)
    found = least_squares(lambda x: residuals((guess * x).tolist()), np.ones(len(guess)), diff_step=1e-5)
    variance = 2 * found.cost / (len(found.fun) - len(guess))
    return 2 * found.cost, guess * np.sqrt(variance * np.diag(np.linalg.inv(found.jac.T @ found.jac)))


def _integrated(rates, span, start, times):
    return solve_ivp(rates, span, start, "LSODA", times, rtol=TOLERANCE, atol=TOLERANCE).y


def scipy_pinene(path):
    records = pd.read_csv(path).to_numpy()
    times, measured = records[:, 0], records[:, 1:].T

    def residuals(k):
        return (_integrated(lambda _, y: pinene_rates(y, k), (0, times[-1]), PINENE_START, times) - measured).ravel()

    return _by_scipy(residuals, [PINENE_GUESS] * 5)


def _semibatch_rates(y, feed, coolant, k):
    ca, cb, _, temperature, volume = y
    r1, r2 = (k[n] * np.exp(-k[n + 2] / (8.314 * temperature)) * c for n, c in enumerate((ca, cb)))
    heat = 195 * feed * (300 - temperature) / volume + 40000 * r1 + 50000 * r2 + 6.1 * (coolant - temperature)
    return [feed / volume - r1, r1 - r2, r2, heat / 3900, 0.05 * feed]


def scipy_semibatch(path):
    batches = [
        (rows["t"].to_numpy(), rows[["Fa", "Tc"]].to_numpy(), rows[["Ca", "Cb", "Cc", "Tr"]].to_numpy(), rows.iloc[0])
        for _, rows in pd.read_csv(path).groupby("batch")
    ]

    def of_a_batch(times, controls, measured, first, k):
        states = np.empty((len(times), 5))
        states[0] = first["Ca0"], first["Cb0"], first["Cc0"], 300, 1
        for start, end in pairwise([*np.flatnonzero(np.isfinite(controls[:, 0])), len(times) - 1]):
            span = times[start : end + 1]
            held = *controls[start], k
            found = _integrated(lambda _, y, held=held: _semibatch_rates(y, *held), span[[0, -1]], states[start], span)
            states[start : end + 1] = found.T
        return ((states[:, :4] - measured) / (0.2, 0.2, 0.2, 1))[np.isfinite(measured)]

    return _by_scipy(lambda k: np.hstack([of_a_batch(*each, k) for each in batches]), [14, 90, 27000, 45000])


def parmest_pinene(path):
    """On 20 elements of 3 points. It needs the program `ipopt`. Its errors count the 8 times, not the 40 values."""
    import pyomo.environ as pyo
    from pyomo.contrib.parmest import parmest
    from pyomo.contrib.parmest.experiment import Experiment
    from pyomo.dae import ContinuousSet, DerivativeVar

    records = pd.read_csv(path).to_numpy()

    records[:, 0] *= PINENE_GUESS  # so that the rate constants are near 1

    def as_measured(m, t, n):
        return float(np.interp(t, [0, *records[:, 0]], [PINENE_START[n], *records[:, 1 + n]]))

    def balance(m, t, n):
        return m.dy[t, n] == pinene_rates([m.y[t, each] for each in range(5)], m.k)[n]

    class Pinene(Experiment):
        def get_labeled_model(self):
            m = pyo.ConcreteModel()
            m.t = ContinuousSet(initialize=[0.0, *records[:, 0].tolist()])
            m.k = pyo.Var(range(5), initialize=1.0, bounds=(0, None))
            m.k.fix()
            m.y = pyo.Var(m.t, range(5), initialize=as_measured)
            m.dy = DerivativeVar(m.y, wrt=m.t)
            m.ode = pyo.Constraint(m.t, range(5), rule=balance)
            pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=20, ncp=3)
            m.y[0.0, :].fix()
            m.experiment_outputs, m.measurement_error, m.unknown_parameters = (pyo.Suffix() for _ in range(3))
            m.experiment_outputs.update((m.y[row[0], n], row[1 + n]) for n in range(5) for row in records.tolist())
            m.measurement_error.update((each, None) for each in m.experiment_outputs)
            m.unknown_parameters.update((each, pyo.ComponentUID(each)) for each in m.k.values())
            return m

    estimator = parmest.Estimator([Pinene()], obj_function="SSE")
    half, _ = estimator.theta_est()
    return 2 * half, PINENE_GUESS * np.sqrt(np.diag(estimator.cov_est()))
