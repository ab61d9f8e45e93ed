"""Fits of published records: python benchmarks/fitting.py FOLDER [targets] [profiles] [unidentifiable] [speed]

FOLDER has a CSV file for each case of `fitting_cases.py`. parmest needs the program `ipopt` on the PATH. The exit
status is 1 if a target is missed.
"""

import shutil
import sys
import time
from decimal import Decimal
from pathlib import Path
from statistics import median

import fitting_peers
from fitting_cases import TARGETS, UNIDENTIFIABLE
from harness import spread, table

import dynsched as ds

SQUARES, VALUES, ERRORS = 1e-6, 0.01, 1e-3  # the values' tolerance is in errors, and the others are relative
SEMIBATCH_SECONDS = 5
REPEATS = 5


def fitted(folder, case, **options):
    path = folder / f"{case.file}.csv"
    return ds.fit(case.process, path, case.unknown, sigma=case.sigma, ignore=case.ignore, **options)


def has_the_digits(value, stated):
    """To within 1 in the last digit that is stated."""
    return value is not None and abs(value - float(stated)) <= 10.0 ** Decimal(stated).as_tuple().exponent


def squares_off(found, case):
    return abs(found / case.sum_of_squares - 1)


def errors_off(errors, case):
    wanted = [error for _, error in case.estimates.values()]
    if [each is None for each in errors] != [each is None for each in wanted]:
        return float("inf")
    return max(abs(found / error - 1) for found, error in zip(errors, wanted, strict=True) if error)


def verdict(is_met):
    return "met" if is_met else "MISSED"


def targets(folder):
    columns = "Values", "Sum of squares", "Off by", "Values off, in errors", "Errors off by", "Starts", "Seconds"
    row = table("Fits with the default starts", "Records", *columns, "Target")
    for name, case in TARGETS.items():
        fit = fitted(folder, case)
        found = [fit.parameters[key] for key in case.estimates]
        pairs = zip(found, case.estimates.values(), strict=True)
        values = max(abs(each.value - value) / (error or 1e-300) for each, (value, error) in pairs)
        squares, errors = squares_off(fit.objective, case), errors_off([each.error for each in found], case)
        is_met = fit.converged and fit.verification.ok and squares <= SQUARES and values <= VALUES and errors <= ERRORS
        figures = f"{fit.objective:.8g}", f"{squares:.0e}", f"{values:.4f}", f"{errors:.0e}"
        row(name, fit.measured_values, *figures, fit.starts, f"{fit.seconds:.2f}", verdict(is_met))
        yield is_met


def profiles(folder):
    row = table("95 % profile intervals", "Records", "Unknown", "Found", "Expected", "Seconds for all", "Target")
    for name, case in TARGETS.items():
        fit = fitted(folder, case, profile=True) if case.profiles else None
        for key, stated in case.profiles.items():
            ends = fit.parameters[key].interval
            is_met = all(map(has_the_digits, ends, stated))
            found = " to ".join("open" if end is None else f"{end:.6g}" for end in ends)
            row(name, key, found, " to ".join(stated), f"{fit.seconds:.2f}", verdict(is_met))
            yield is_met


def unidentifiable(folder):
    columns = "Sum of squares", "Off by", "Without an error", "Said to be fixed", "Seconds", "Target"
    row = table("Unknowns that the records cannot fix", "Records", *columns)
    for name, (case, affected, fixed) in UNIDENTIFIABLE.items():
        fit = fitted(folder, case)
        values = {key: each.value for key, each in fit.parameters.items()}
        without = [key for key, each in fit.parameters.items() if each.error is None]
        notes = [each.note or "" for each in fit.parameters.values()]
        said = dict.fromkeys(note.partition("fix only ")[2] for note in notes if "fix only " in note)
        squares = squares_off(fit.objective, case)
        is_met = squares <= SQUARES and set(without) == affected
        is_met &= all(has_the_digits(formula(values), stated) for formula, stated in fixed.values())
        figures = f"{fit.objective:.8g}", f"{squares:.0e}", ", ".join(without), "; ".join(said), f"{fit.seconds:.2f}"
        row(name, *figures, verdict(is_met))
        yield is_met


def speed(folder):
    """Each reads the file, fits from the same guess, and gives the errors. A first run does the imports."""
    columns = "Records", "Program", "Seconds", "Sum of squares off by", "Errors off by", "Target"
    row = table(f"From one start, in turns, {REPEATS} times", *columns)
    peers = {"pinene": {"SciPy": fitting_peers.scipy_pinene}, "semibatch": {"SciPy": fitting_peers.scipy_semibatch}}
    if shutil.which("ipopt"):
        peers["pinene"]["parmest"] = fitting_peers.parmest_pinene
    for name, others in peers.items():
        case, path = TARGETS[name], folder / f"{name}.csv"

        def own(_, case=case):
            fit = fitted(folder, case, starts=1)
            return fit.objective, [each.error for each in fit.parameters.values()]

        programs = {"dynsched": own, **others}
        answers = {program: run(path) for program, run in programs.items()}
        seconds = {program: [] for program in programs}
        for program in [*programs] * REPEATS:
            began = time.perf_counter()
            programs[program](path)
            seconds[program].append(time.perf_counter() - began)
        limit = SEMIBATCH_SECONDS if name == "semibatch" else min(median(seconds[program]) for program in others)
        is_met = median(seconds["dynsched"]) <= limit
        for program, (squares, errors) in answers.items():
            target = f"at most {limit:.3g} s: {verdict(is_met)}" if program == "dynsched" else ""
            figures = f"{squares_off(squares, case):.0e}", f"{errors_off(errors, case):.0e}"
            row(name, program, spread(seconds[program], ".3f"), *figures, target)
        yield is_met
    if "parmest" not in peers["pinene"]:
        print("\nparmest was not run: the program ipopt is not on the PATH.")


if __name__ == "__main__":
    groups = {group.__name__: group for group in (targets, profiles, unidentifiable, speed)}
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir() or set(sys.argv[2:]) - groups.keys():
        sys.exit(__doc__)
    outcomes = [is_met for name in sys.argv[2:] or groups for is_met in groups[name](Path(sys.argv[1]))]
    sys.exit(0 if all(outcomes) else 1)
