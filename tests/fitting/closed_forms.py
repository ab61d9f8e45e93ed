"""Records from closed forms, and the fit that SciPy makes of the same formula without any integrator."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import dynsched as ds

TIMES = np.linspace(0.25, 4, 16)


def process(parameters, states, **keys):
    """Each state is its initial value and its rate."""
    written = {name: {"initial": initial, "rate": rate} for name, (initial, rate) in states.items()}
    return ds.Process(**{"duration": 4, "parameters": parameters, "states": written, **keys})


def decay(k=1.0, **keys):
    return process({"k": k, "A0": 1}, {"A": ("A0", "-k * A")}, **keys)


def noisy(values, size=0.01, seed=0):
    return values + size * np.random.default_rng(seed).normal(size=len(values))


def reference(residuals, truth):
    """The values, their errors and the sum of squares."""
    truth = np.array(truth, dtype=float)
    found = least_squares(lambda x: residuals(*(truth * x)), np.ones(len(truth)), "3-point", xtol=1e-14, ftol=1e-14)
    squares = 2 * found.cost
    covariance = squares / (len(found.fun) - len(truth)) * np.linalg.inv(found.jac.T @ found.jac)
    return truth * found.x, np.abs(truth) * np.sqrt(np.diag(covariance)), squares


def check_against(fit, residuals, truth):
    values, errors, squares = reference(residuals, truth)
    assert fit.converged
    assert fit.verification.ok
    assert fit.objective == pytest.approx(squares, rel=1e-6)
    assert [each.error for each in fit.parameters.values()] == pytest.approx(errors, rel=1e-3)
    assert np.abs(([each.value for each in fit.parameters.values()] - values) / errors).max() < 0.01
