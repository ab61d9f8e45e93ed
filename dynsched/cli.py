"""The `dynsched` command. Each command imports what it needs, so that `--help` is quick."""

import inspect
import io
import json
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from typer import Argument, Option

from dynsched.problems.errors import Fault, InputError, InputWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dynsched.problems.results import AnyProblem
    from dynsched.result import Result

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


class Status(IntEnum):
    VERIFIED = 0
    NO_ANSWER = 1
    BAD_INPUT = 2
    FAILED_VERIFICATION = 3


def _option(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, show_default=False)


@dataclass(frozen=True)
class Job:
    """A problem file and how to solve it: the arguments of every command that solves. None leaves the default."""

    file: Annotated[Path, Argument(metavar="FILE", help="TOML, JSON, or a job shop or FJSPLIB file.")]
    method: Annotated[str | None, _option("NAME", "How to solve. Default: auto.")] = None
    time_limit: Annotated[float | None, _option("SECONDS", "For all the work. Default: 60.")] = None
    gap: Annotated[float | None, _option("FRACTION", "Default: 0.001 with dynamics, 1e-6 without.")] = None
    threads: Annotated[int | None, _option("N", "Default: every core.")] = None
    seed: Annotated[int | None, _option("N", "For the random choices. Default: 0.")] = None
    backend: Annotated[str | None, _option("casadi|pyomo", "What transcribes the dynamics.")] = None
    solver: Annotated[str | None, _option("NAME", "Another solver than the method's own.")] = None
    storage: Annotated[str | None, _option("UIS|NIS|ZW", "Replaces the file's top-level storage.")] = None
    cross_transfer: Annotated[bool | None, Option(help="Whether units may swap batches.", show_default=False)] = None
    elements: Annotated[int | None, _option("N", "Fix the number of finite elements.")] = None
    points: Annotated[int | None, _option("N", "Collocation points in an element.")] = None
    scheme: Annotated[str | None, _option("radau|legendre", "The collocation points. Default: radau.")] = None
    shape: Annotated[str | None, _option("constant|linear|polynomial", "Of controls. Default: constant.")] = None
    starts: Annotated[int | None, _option("N", "Starting points for each control problem.")] = None
    nominal: Annotated[str | None, _option("profit-per-hour|least-cost", "The nominal recipes' aim.")] = None
    pieces: Annotated[int | None, _option("N", "Straight pieces for the method piecewise.")] = None
    quiet: Annotated[bool, Option("--quiet", help="Print no progress and no table.")] = False
    verbose: Annotated[bool, Option("--verbose", help="Let the solvers print their logs.")] = False

    def problem(self) -> "AnyProblem":
        from dynsched.files import load

        overrides = self._given("storage", "cross_transfer")
        with self.naming_flags():
            return load(self.file, **overrides)

    def options(self) -> dict[str, Any]:
        """The keywords of `solve`."""
        own = ("file", "storage", "cross_transfer", "quiet")
        return self._given(*(each.name for each in fields(self) if each.name not in own)) | {"progress": not self.quiet}

    @contextmanager
    def naming_flags(self) -> Iterator[None]:
        """Report a fault in an option under its flag, and any other under the file."""
        flags = {name: "--" + name.replace("_", "-") for name in self._given(*(each.name for each in fields(self)))}
        flags |= {"keep": "--keep", "from_time": "--from", "methods": "--methods"}
        try:
            yield
        except InputError as error:
            at_flags = [Fault((flags[str(at[0])], *at[1:]), text) for at, text in error.faults if at and at[0] in flags]
            if at_flags:
                raise InputError.of(at_flags) from None
            error.source = error.source or str(self.file)
            raise

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


def solving_command(command: Callable[..., None]) -> Callable[..., None]:
    """Add a command whose first parameter is a `Job`. On the command line, the job's fields take its place."""
    file, *flags = inspect.signature(Job).parameters.values()
    _, *own = inspect.signature(command).parameters.values()
    parameters = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in (file, *own, *flags)]

    def run(**given: Any) -> None:
        job = Job(**{each.name: given.pop(each.name) for each in fields(Job)})
        command(job, **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    app.command(command.__name__, help=command.__doc__)(run)
    return command


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"dynsched {version('dynsched')}")
        raise typer.Exit


@app.callback()
def _dynsched(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Schedule batch plants and optimise their reactors' operation in one problem.

    Exit status: 0 a verified answer, 1 no answer, 2 bad input, 3 verification failed.
    """


@solving_command
def solve(
    job: Job,
    out: Annotated[Path | None, _option("RESULT.json", "Write the whole result here.")] = None,
    plots: Annotated[Path | None, _option("FOLDER", "Write gantt.png, profiles.png and stock.png here.")] = None,
    keep: Annotated[Path | None, _option("OLD.json", "Replan: leave this result's started work as it is.")] = None,
    from_time: Annotated[float | None, Option("--from", metavar="TIME", help="When replanning begins.")] = None,
) -> None:
    """Solve a problem, verify the answer and print it."""
    from dynsched.reporting.terminal import print_result
    from dynsched.result import load_result
    from dynsched.solving import solve as solve_problem

    if (keep is None) != (from_time is None):
        raise InputError("replanning needs the old result and a time. Give both: --keep OLD.json --from TIME.")
    problem = job.problem()
    old = None if keep is None else load_result(keep)
    _prepare_outputs(job.file, out, plots)
    with job.naming_flags():
        result = solve_problem(problem, keep=old, from_time=from_time, **job.options())
    # Neither a closed pipe nor a full disk may cost the user the other copy of the answer.
    try:
        if out is not None:
            result.save(out)
    finally:
        print_result(result, with_table=not job.quiet)
    if plots is not None:
        _write_plots(result, plots)
    raise typer.Exit(_status_of(result))


@solving_command
def compare(
    job: Job,
    methods: Annotated[str | None, _option("NAME,NAME", "Default: every way to treat the recipes.")] = None,
    out: Annotated[Path | None, _option("STUDY.json", "Write the table and every result here.")] = None,
    plots: Annotated[Path | None, _option("FOLDER", "Write compare.png here.")] = None,
) -> None:
    """Solve a plant by several methods, to see what variable recipes are worth."""
    from dynsched.files.text import write_whole
    from dynsched.reporting import comparison
    from dynsched.reporting.terminal import print_table
    from dynsched.studies.comparing import compare as compare_methods

    plant, options = job.problem(), job.options()
    listed = ",".join(each for each in (methods, options.pop("method", None)) if each is not None)
    _prepare_outputs(job.file, out, plots)
    with job.naming_flags():
        study = compare_methods(plant, [name.strip() for name in listed.split(",")] if listed else None, **options)
    entries = study.entries()
    try:
        if out is not None:
            results = {name: result.to_dict() for name, result in study.results.items()}
            keys = {"format": 1, "table": [entry._asdict() for entry in entries], "results": results}
            write_whole(out, json.dumps(keys).encode())
    finally:
        if not job.quiet:
            print_table(*comparison.short_table(study.plant, entries))
            print()
        print(comparison.as_text(study.plant, entries))
    if plots is not None:
        _write_figure(plots / "compare.png", study.plot())
    statuses = [_status_of(result) for result in study.results.values()]
    raise typer.Exit(Status.VERIFIED if Status.VERIFIED in statuses else max(statuses, default=Status.NO_ANSWER))


@solving_command
def curve(
    job: Job,
    out: Annotated[Path | None, _option("POINTS.csv", "Write the curves' points here.")] = None,
    plots: Annotated[Path | None, _option("FOLDER", "Write curves.png here.")] = None,
) -> None:
    """Print each variable stage's cost and amount against its duration, and their approximations."""
    from dynsched.files.text import write_whole
    from dynsched.reporting import curves
    from dynsched.reporting.terminal import print_table
    from dynsched.studies.curves import curve as find_curves

    if job.method is not None:
        raise InputError("curve shows every approximation, and schedules nothing. Leave this out.", "--method")
    plant, options = job.problem(), job.options()
    del options["progress"]
    _prepare_outputs(job.file, out, plots)
    with job.naming_flags():
        study = find_curves(plant, **options)
    if out is not None:
        write_whole(out, study.to_frame().to_csv(index=False).encode())
    for stage in study.stages:
        print(curves.nominal_line(stage, plant.time_unit))
        if not job.quiet:
            print_table(*curves.points_table(stage))
            print()
    if study.stages:
        print_table(*curves.fits_table(study.stages))
    if study.stages and plots is not None:
        _write_figure(plots / "curves.png", study.plot())
    for failure in study.failures:
        print(failure)
    raise typer.Exit(Status.NO_ANSWER if study.failures else Status.VERIFIED)


@app.command()
def verify(file: Annotated[Path, Argument(metavar="RESULT", help="A file that `solve --out` wrote.")]) -> None:
    """Check a result anew: its rules, dynamics and figures."""
    from dynsched.reporting import summary
    from dynsched.result import load_result
    from dynsched.verification.results import has_answer, verify_result

    result = load_result(file)
    if not has_answer(result):
        print(f"{file}: the status is {result.status}, so there is no answer to verify.")
        raise typer.Exit(Status.NO_ANSWER)
    verification = verify_result(result)
    print(f"{file}: verification {summary.verdict(verification)}")
    raise typer.Exit(Status.VERIFIED if verification.ok else Status.FAILED_VERIFICATION)


@app.command()
def examples() -> None:
    """List the examples."""
    from dynsched.examples import examples as described

    descriptions = described()
    width = max(map(len, descriptions))
    for name, description in descriptions.items():
        print(f"{name:<{width}}  {description}")


@app.command()
def example(name: Annotated[str, Argument(metavar="NAME", help="One that `examples` lists.")]) -> None:
    """Print an example's problem file, to save and edit."""
    from dynsched.examples import example_text

    # TOML is UTF-8, whatever the terminal's code page.
    typer.echo(example_text(name).encode(), nl=False)


def _status_of(result: "Result") -> Status:
    if result.verification is not None and not result.verification.ok:
        return Status.FAILED_VERIFICATION
    return Status.VERIFIED if result.status in ("optimal", "feasible") else Status.NO_ANSWER


def _prepare_outputs(file: Path, out: Path | None, plots: Path | None) -> None:
    from dynsched.files.text import check_writable, make_folder

    if plots is not None:
        make_folder(plots)
        check_writable(plots / "gantt.png")
    if out is not None:
        check_writable(out)
        if out.is_file() and out.samefile(file):
            raise InputError("the result would overwrite the problem file. Choose another name.", "--out")


def _write_plots(result: "Result", folder: Path) -> None:
    from dynsched.reporting.views import plots_of, view

    for plot in plots_of(result):
        _write_figure(folder / f"{plot}.png", view(result, plot)(result))


def _write_figure(path: Path, figure: "Figure") -> None:
    from dynsched.files.text import write_whole
    from dynsched.reporting.canvas import as_png

    write_whole(path, as_png(figure))


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each warning about the input once, without the line of source code that raised it."""
    shown: set[str] = set()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *where, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


def run(arguments: list[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    try:
        with _plain_warnings():
            app(arguments, prog_name="dynsched")
    except InputError as error:
        print(error, file=sys.stderr)
        return Status.BAD_INPUT
    except SystemExit as end:
        return int(end.code or 0)
    return Status.VERIFIED


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    status = run()
    if threading.active_count() > 1:
        # A solver that overran the time limit would hold up the exit, or crash in the interpreter's shutdown.
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        os._exit(status)
    sys.exit(status)
