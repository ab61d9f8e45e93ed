"""pyomo.dae models to extend and solve with Pyomo's own tools."""

from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

import dynsched.solvers.nlp.pyomo_solver  # noqa: F401  (registers SolverFactory("dynsched.ipopt"))
from dynsched.collocation.alignment import aligned_mesh
from dynsched.collocation.backends.pyomo_backend import DaeBatch
from dynsched.collocation.control import default_starts, optimiser_for, weights_for
from dynsched.collocation.diagnosis import broken_from_the_start
from dynsched.collocation.guess import first_guesses, typical_sizes
from dynsched.collocation.local_search import LocalSearchParams
from dynsched.collocation.mesh import Mesh
from dynsched.collocation.model import BatchModel
from dynsched.collocation.multistart import MultistartParams
from dynsched.collocation.outcome import AMOUNT
from dynsched.collocation.trajectory import Scales, Trajectory, trajectory_of
from dynsched.collocation.transcription import Transcription
from dynsched.collocation.variable_index import VariableIndex
from dynsched.problems.control import ControlProblem
from dynsched.problems.errors import InputError
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Recipe
from dynsched.solvers.run import Run
from dynsched.verification.integration import Accuracy
from dynsched.verification.replay import replay

# For a model that no refinement has sharpened: within the verifier's tolerances, and still smooth enough to solve.
UNREFINED_SMOOTHING = LocalSearchParams.smoothing_widths[-3]


def add_process(
    block: Any,
    process: FlatProcess,
    start: Recipe | None = None,
    *,
    like: BatchModel | None = None,
    run: Run | None = None,
) -> None:
    """Fill a block with one batch: the user's names, the variable `duration`, and `amount`, `cost` and `impact`.

    The mesh and the scales are those of `like`, or else the mesh is the one in the run's options. The values are
    those of `start`, or else come from a simulation.
    """
    run = run or Run()
    if like is not None:
        _fill(
            block, like.transcription, like.trajectory(like.guess) if start is None else trajectory_of(process, start)
        )
        return
    if start is not None:
        simulated = replay(process, start, accuracy=Accuracy.ROUGH)
        trajectory = trajectory_of(process, start, simulated)
    else:
        guesses = first_guesses(process, run, typical_sizes(process, run))
        if fault := broken_from_the_start(guesses):
            raise InputError(fault)
        trajectory, simulated = guesses[0]
    mesh = Mesh.first(process, run.options, MultistartParams.first_elements)
    index = VariableIndex(process, aligned_mesh(mesh, simulated, trajectory.crossings()))
    _fill(block, Transcription(index, Scales(process, [trajectory]), UNREFINED_SMOOTHING), trajectory)


def read_recipe(block: Any) -> Recipe:
    """The recipe in the current values of a block that `add_process` or `control_to_pyomo` has filled."""
    batch: DaeBatch = block.dynsched_batch
    return batch.index.recipe(batch.vector())


def control_to_pyomo(problem: ControlProblem, run: Run) -> Any:
    """The problem with its `objective`. Unless the mesh is fixed, it is refined first and the values are optimal."""
    options = run.options.replace(backend="casadi")
    optimiser = optimiser_for(problem, replace(run, options=options))
    if fault := optimiser.cannot_start:
        raise InputError(fault, "process")
    found = None
    if options.elements is None:
        found = optimiser.solve_and_refine(weights_for(problem), starts=default_starts(problem, run))
    like = found.model if found else optimiser.model
    smoothing_width = like.transcription.smoothing_width if found else UNREFINED_SMOOTHING
    transcription = Transcription(
        VariableIndex(problem.flat(), like.mesh),
        like.scales,
        smoothing_width,
        problem.flat().objective or 0.0,
        positive=like.transcription.positive,
    )
    model = pyo.ConcreteModel(name=problem.name or "batch")
    batch = _fill(model, transcription, like.trajectory(found.vector if found else like.guess))
    sense = pyo.maximize if problem.maximizes else pyo.minimize
    model.objective = pyo.Objective(expr=batch.final(transcription.objective), sense=sense)
    model.scaling_factor[model.objective] = 1 / float(like.scales.outcome[AMOUNT])
    return model


def _fill(block: Any, transcription: Transcription, trajectory: Trajectory) -> DaeBatch:
    block.dynsched_batch = batch = DaeBatch(block, transcription)
    block.scaling_factor = factors = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    index = transcription.index
    scales = transcription.magnitudes
    vector = transcription.pack(trajectory)
    for name, part in index.slices.items():
        for variable, number in zip(batch.variables[name], vector[part].tolist(), strict=True):
            variable.set_value(number, skip_validation=True)
            factors[variable] = 1 / scales[name]
    for name, values in index.states(vector).items():
        first = batch.components[name][0]
        first.set_value(float(values[0]), skip_validation=True)
        factors.update([(each, 1 / scales[name]) for each in (first, *batch.continuity(name))])
        for (t, equation), factor in zip(batch.slope_equations(name).items(), batch.slope_scaling(name), strict=True):
            slope, polynomial = equation.expr.args
            slope.set_value(pyo.value(polynomial))
            factors.update([(each, float(factor)) for each in (slope, equation, batch.equations[name][t])])
    _choose_among_values(batch)
    return batch


def _choose_among_values(batch: DaeBatch) -> None:
    """Binaries for each control with `values`. They are fixed, so that an NLP solver can solve the model as it is."""
    for name, shape in batch.index.shapes.items():
        moves = {number: keys.values for number, keys in enumerate(shape.keys) if keys.values}
        if not moves:
            continue
        pairs = [(move, number) for move, values in moves.items() for number in range(len(values))]
        takes = batch.add(f"{name}_takes", pyo.Var(pairs, within=pyo.Binary))
        choices = batch.add(f"{name}_values", pyo.ConstraintList())
        for move, values in moves.items():
            setting = batch.variables[name][move]
            setting.set_value(min(values, key=lambda each: abs(each - setting.value)))
            for number, value in enumerate(values):
                takes[move, number].fix(int(value == setting.value))
            choices.add(sum(takes[move, number] for number in range(len(values))) == 1)
            choices.add(setting == sum(value * takes[move, number] for number, value in enumerate(values)))
