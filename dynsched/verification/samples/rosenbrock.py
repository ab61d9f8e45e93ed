"""One step for many samples, each with its own time and step size.

The method is Hairer and Wanner's RODAS, a linearly implicit Runge-Kutta method of order 4. It needs
no iteration, so all samples do the same work, whether they are stiff or have algebraics.
"""

from typing import NamedTuple

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.verification.samples.equations import Inputs, SampleEquations

GAMMA = 0.25
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
# For each stage: the share of the step, the weight of the drift, and the weights of the earlier stages in the argument
# of the rates and in the right side.
STAGES = (
    (0.0, 0.25, (), ()),
    (0.386, -0.1043, (1.544,), (-5.6688,)),
    (0.21, 0.1035, (0.9466785280815826, 0.2557011698983284), (-2.430093356833875, -0.2063599157091915)),
    (
        0.63,
        -0.0362,
        (3.314825187068521, 2.896124015972201, 0.9986419139977817),
        (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    ),
    (1.0, 0.0, _LAST, (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160)),
    (
        1.0,
        0.0,
        (*_LAST, 1.0),
        (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
    ),
)
DENSE = np.array(
    [
        (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662),
        (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872),
    ]
)
_WEIGHTS = [np.array([argument, side]) for _, _, argument, side in STAGES]


class RosenbrockStep(NamedTuple):
    """The unknowns before and after it, the estimate of their error, and the terms of the cubic between them."""

    before: Array
    after: Array
    error: Array
    bend: Array
    twist: Array

    def at(self, shares: Array | float) -> Array:
        inner = self.after + (1 - shares) * (self.bend + shares * self.twist)
        unknowns: Array = (1 - shares) * self.before + shares * inner
        return unknowns


def take_step(equations: SampleEquations, times: Array, sizes: Array, before: Array, inputs: Inputs) -> RosenbrockStep:
    lu, states = equations.structure.lu, equations.states
    rates, drifts, slopes = equations.linearised(times, before, inputs)
    inverse_sizes = 1 / sizes
    shift = inverse_sizes / GAMMA
    factors = lu.factorised({**slopes, **{(row, row): slopes.get((row, row), 0.0) + shift for row in range(states)}})
    drifting = list(equations.structure.drifts)
    stages = np.empty((len(STAGES), *before.shape))
    argument = before
    for number, (share, drift_weight, _, _) in enumerate(STAGES):
        if number:
            change, side = _combined(_WEIGHTS[number], stages[:number])
            argument = before + change
            rates = equations.rates(times + share * sizes, argument, inputs)
            rates[:states] += side[:states] * inverse_sizes
        if drifting and drift_weight:
            rates[drifting] += drift_weight * sizes * drifts
        lu.solve(factors, rates)
        stages[number] = rates
    return RosenbrockStep(before, argument + stages[-1], stages[-1], *_combined(DENSE, stages[:-1]))


def _combined(weights: Array, stages: Array) -> Array:
    combinations: Array = (weights @ stages.reshape(len(stages), -1)).reshape(len(weights), *stages.shape[1:])
    return combinations
