"""The derivatives that are put together from single instants, against CasADi's of the whole NLP."""

import casadi as ca
import numpy as np
import pytest

from collocation.cases import process
from dynsched.collocation.backends.derivatives import Derivatives
from dynsched.collocation.backends.instant import Instant
from dynsched.collocation.optimiser import RecipeOptimiser
from dynsched.problems.flattening import flatten
from dynsched.solvers.run import Options, Run

pytestmark = pytest.mark.usefixtures("shared_simulations")

EVERYTHING = process(
    {"min": 1, "max": 2},
    parameters={"k": 2, "order": 2, "off": 0},
    definitions={"r": "k * x^order * u", "charge": "c^2 / duration"},
    x=("charge", "z - r + off * x"),
    y=(1, "r * t - abs(y - 2)"),
    algebraics={"z": {"equation": "z^3 + z == x * y"}},
    controls={"u": {"min": 0, "max": 1, "max_rate": 3}, "v": {"min": 0, "max": 1, "moves": 3}},
    decisions={"c": {"min": 0.5, "max": 1}},
    path=["x * v <= 5 + t"],
    final=["x * y >= 0.1"],
    amount="y * c",
    cost="x * duration",
)


def model_of(batch, **options):
    return RecipeOptimiser(flatten(batch), Run(Options(**options))).model


@pytest.mark.parametrize("scheme", ["radau", "legendre"])
@pytest.mark.parametrize("shape", ["constant", "linear", "polynomial"])
def test_the_chain_rule_gives_the_derivatives_of_the_whole(scheme, shape):
    ours = model_of(EVERYTHING, elements=2, scheme=scheme, shape=shape).derivatives
    w = ca.SX.sym("w", ours.rows.numel_in(0))
    whole, generator = Derivatives.of(w, ours.rows(w), coordinates=4), np.random.default_rng(0)
    at, multipliers = generator.uniform(0.5, 1, w.numel()), generator.normal(size=ours.rows.numel_out(0))
    assert ours.jacobian(at).full() == pytest.approx(whole.jacobian(at).full())
    assert ours.hessian(at, multipliers).full() == pytest.approx(whole.hessian(at, multipliers).full())
    assert ours.outcome(at).full() == pytest.approx(whole.outcome(at).full())


def test_meshes_and_variants_share_their_differentiated_instant():
    models = model_of(EVERYTHING, elements=2), model_of(EVERYTHING.with_parameters({"k": 3}), elements=5)
    first, second = (Instant(model.transcription).functions([*model.transcription.rates.values()]) for model in models)
    assert first is second
