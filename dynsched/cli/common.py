"""What every command shares: the application, the exit statuses, and the flags of those that solve."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, fields
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from dynsched._version import __version__
from dynsched.problems.errors import Fault, InputError

if TYPE_CHECKING:
    from dynsched.problems.results import AnyProblem
    from dynsched.result import Result

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


class Status(IntEnum):
    VERIFIED = 0
    NO_ANSWER = 1
    BAD_INPUT = 2
    FAILED_VERIFICATION = 3


def option(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, show_default=False)


ProblemFile = Annotated[Path, Argument(metavar="FILE", help="TOML, JSON, xlsx, or a job shop or FJSPLIB file.")]
ResultFile = Annotated[Path, Argument(metavar="RESULT", help="A file that `solve --out` wrote.")]


@dataclass(frozen=True)
class SolveCall:
    """A problem file and how to solve it: the arguments of every command that solves. None leaves the default."""

    file: ProblemFile
    method: Annotated[str | None, option("NAME", "How to solve. Default: auto.")] = None
    time_limit: Annotated[float | None, option("SECONDS", "The time for all the work. Default: 60.")] = None
    gap: Annotated[
        float | None, option("FRACTION", "Stop this close to the bound. Default: 0.001 with dynamics, 1e-6 without.")
    ] = None
    threads: Annotated[int | None, option("N", "The cores to use. Default: all.")] = None
    seed: Annotated[int | None, option("N", "The seed of the random choices. Default: 0.")] = None
    backend: Annotated[str | None, option("casadi|pyomo", "What transcribes the dynamics.")] = None
    solver: Annotated[str | None, option("NAME", "Another solver than the method's own.")] = None
    storage: Annotated[str | None, option("UIS|NIS|ZW", "Replaces the file's top-level storage.")] = None
    cross_transfer: Annotated[bool | None, Option(help="Whether units may swap batches.", show_default=False)] = None
    elements: Annotated[int | None, option("N", "Fix the number of finite elements.")] = None
    points: Annotated[int | None, option("N", "Collocation points in an element.")] = None
    scheme: Annotated[str | None, option("radau|legendre", "The collocation points. Default: radau.")] = None
    shape: Annotated[
        str | None, option("constant|linear|polynomial", "The controls within an element. Default: constant.")
    ] = None
    starts: Annotated[int | None, option("N", "Starting guesses for each single-batch problem.")] = None
    nominal: Annotated[str | None, option("profit-per-hour|least-cost", "What a nominal recipe is designed for.")] = (
        None
    )
    pieces: Annotated[int | None, option("N", "Straight pieces for the method piecewise.")] = None
    parameters: Annotated[
        Path | None, option("FIT.json", "Take the parameters, and their confidence region, from this fit.")
    ] = None
    risk: Annotated[
        str | None, option("FRACTION", "Let this share of the batches fail, as 0.05 or 5%. Default: the worst case.")
    ] = None
    ignore_uncertainty: Annotated[
        bool | None, Option("--ignore-uncertainty", help="Plan for the nominal parameters.", show_default=False)
    ] = None
    quiet: Annotated[bool, Option("--quiet", help="Print no progress and no table.")] = False
    verbose: Annotated[bool, Option("--verbose", help="Show what runs and for how long, and the solvers' logs.")] = (
        False
    )

    def read(self) -> tuple["AnyProblem", list[Path]]:
        """The problem, and the files that it was read from."""
        from dynsched.files.documents import read_problem

        overrides = self._given("storage", "cross_transfer")
        with self.naming_flags():
            problem, files = read_problem(self.file, overrides)
        if self.parameters is None:
            return problem, files
        from dynsched.estimation import with_fit

        with self.naming_flags():
            return with_fit(problem, self.parameters), [*files, self.parameters]

    def options(self) -> dict[str, Any]:
        """The keywords of `solve`."""
        own = ("file", "storage", "cross_transfer", "parameters", "quiet")
        return self._given(*(each.name for each in fields(self) if each.name not in own)) | {"progress": not self.quiet}

    def naming_flags(self) -> AbstractContextManager[None]:
        names = [*self._given(*(each.name for each in fields(self))), "keep", "methods", "measured", "refit", "sigma"]
        return under_flags({name: "--" + name.replace("_", "-") for name in names} | {"from_time": "--from"}, self.file)

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


@contextmanager
def under_flags(flags: Mapping[str, str], file: Path) -> Iterator[None]:
    """Report a fault in an option under its flag, and any other under the file."""
    try:
        yield
    except InputError as error:
        at_flags = [Fault((flags[str(at[0])], *at[1:]), text) for at, text in error.faults if at and at[0] in flags]
        if at_flags:
            raise InputError.of(at_flags) from None
        error.source = error.source or str(file)
        raise


def solving_command(command: Callable[..., None]) -> Callable[..., None]:
    """Add a command whose first parameter is a `SolveCall`. On the command line, the job's fields take its place."""
    file, *flags = inspect.signature(SolveCall).parameters.values()
    _, *own = inspect.signature(command).parameters.values()
    parameters = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in (file, *own, *flags)]

    def run(**given: Any) -> None:
        job = SolveCall(**{each.name: given.pop(each.name) for each in fields(SolveCall)})
        command(job, **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    app.command(command.__name__, help=command.__doc__)(run)
    return command


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dynsched {__version__}")
        raise typer.Exit


@app.callback()
def _dynsched(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Schedule batch plants and optimise their reactors' operation in one problem.

    Exit status: 0 a verified answer, 1 no answer, 2 bad input, 3 verification failed.
    """


def status_of(result: "Result") -> Status:
    if result.verification is not None and not result.verification.ok:
        return Status.FAILED_VERIFICATION
    if result.status in ("optimal", "feasible"):
        return Status.VERIFIED
    return Status.NO_ANSWER
