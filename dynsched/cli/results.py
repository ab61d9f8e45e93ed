"""Commands that make a result, or read one."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from dynsched.cli.common import ResultFile, SolveCall, Status, app, option, solving_command, status_of, under_flags
from dynsched.cli.outputs import prepare_file, prepare_folder, write_plots
from dynsched.problems.errors import InputError, printable

if TYPE_CHECKING:
    from dynsched.estimation.fits import Fit
    from dynsched.result import Result


@solving_command
def solve(
    job: SolveCall,
    out: Annotated[Path | None, option("RESULT.json", "Write the whole result here.")] = None,
    plots: Annotated[Path | None, option("FOLDER", "Write gantt.png and the other plots here.")] = None,
    report: Annotated[Path | None, option("REPORT.html", "Write a report that works offline.")] = None,
    export: Annotated[Path | None, option("FILE.xlsx", "Write the schedule and set-points as xlsx, or CSV.")] = None,
    keep: Annotated[Path | None, option("OLD.json", "Replan: leave this result's started work as it is.")] = None,
    from_time: Annotated[
        str | None, Option("--from", metavar="TIME", help="When replanning begins: a time or a date.")
    ] = None,
    measured: Annotated[
        Path | None, option("RECORDS.csv", "Replan the rest of the running batches too, from these measurements.")
    ] = None,
    refit: Annotated[str | None, option("NAMES", "First fit these parameters to the measurements, as k1,k2.")] = None,
    sigma: Annotated[str | None, option("NAME=ERROR", "The measurements' errors for a refit, as Tr=1,c=5%.")] = None,
) -> None:
    """Solve a problem, verify the answer and print it."""
    from dynsched.reporting.exports import check_suffix
    from dynsched.reporting.terminal import print_result
    from dynsched.result import load_result
    from dynsched.solving import solve as solve_problem

    if (keep is None) != (from_time is None):
        raise InputError("replanning needs the old result and a time. Give both: --keep OLD.json --from TIME.")
    problem, inputs = job.read()
    inputs += [measured] if measured else []
    old = None if keep is None else load_result(keep)
    prepare_folder(plots)
    prepare_file(out, "--out", *inputs)
    prepare_file(report, "--report", *inputs, keep, out)
    prepare_file(export, "--export", *inputs, keep, out, report)
    if export is not None:
        check_suffix(export)
    with job.naming_flags():
        replanning: dict[str, Any] = {"from_time": from_time, "measured": measured, "refit": refit, "sigma": sigma}
        result = solve_problem(problem, keep=old, **replanning, **job.options())
    # Neither a closed pipe nor a full disk may cost the user the other copy of the answer.
    try:
        if out is not None:
            result.save(out)
    finally:
        print_result(result, with_table=not job.quiet)
    if report is not None:
        result.report(report)
    if export is not None:
        result.export(export)
    if plots is not None:
        write_plots(result, plots)
    raise typer.Exit(status_of(result))


@app.command()
def verify(
    file: ResultFile,
    samples: Annotated[int | None, option("N", "Also count the failures in N samples of the parameters.")] = None,
    uncertain: Annotated[
        list[str] | None, option("NAME=RANGE", "What to sample, as k0=5%,dH=900:1200. Default: as in the problem.")
    ] = None,
    seed: Annotated[int | None, option("N", "The seed of the samples. Default: 0.")] = None,
) -> None:
    """Check a result anew: its rules, dynamics and figures, and how often it fails under uncertain parameters."""
    from dynsched import result as results
    from dynsched.estimation.fits import Fit
    from dynsched.reporting import robustness, summary
    from dynsched.verification.results import has_answer

    if isinstance(result := _result_or_fit(file), Fit):
        if samples is not None or uncertain:
            raise InputError("a fit has no recipe to sample. Solve with --parameters, and sample that.", "--samples")
        verification = result.verify()
        print(printable(f"{file}: verification {summary.verdict(verification)}"))
        raise typer.Exit(Status.VERIFIED if verification.ok else Status.FAILED_VERIFICATION)
    ranges = _ranges_in(uncertain) if uncertain else None
    if not has_answer(result):
        print(f"{file}: the status is {result.status}, so there is no answer to verify.")
        raise typer.Exit(Status.NO_ANSWER)
    with under_flags({key: f"--{key}" for key in ("samples", "uncertain", "seed")}, file):
        verification = results.verify(result, samples=samples, uncertain=ranges, seed=seed or 0)
    print(printable(f"{file}: verification {summary.verdict(verification)}"))
    for text in verification.warnings or ():
        print(printable(f"warning: {text}"))
    if verification.robustness is not None:
        print(printable(summary.aligned(list(robustness.facts(verification.robustness, result, bool(ranges))))))
    raise typer.Exit(Status.VERIFIED if verification.ok else Status.FAILED_VERIFICATION)


def _ranges_in(texts: list[str]) -> dict[str, Any]:
    """A comma within brackets belongs to an index."""
    ranges: dict[str, Any] = {}
    for entry in re.split(r",(?![^\[]*\])", ",".join(texts)):
        name, sign, given = (part.strip() for part in entry.partition("="))
        if not (name and sign and (given.endswith("%") or given.count(":") == 1)):
            raise InputError(f'"{entry:.60}" is no range. Write k0=5% or dH=900:1200.', "--uncertain")
        if name in ranges:
            raise InputError(f'"{name}" is given twice. Keep one.', "--uncertain")
        ranges[name] = given if given.endswith("%") else dict(zip(("min", "max"), given.split(":"), strict=True))
    return ranges


@app.command()
def report(file: ResultFile, out: Annotated[Path, option("REPORT.html", "The file to write.")]) -> None:
    """Verify a result anew, and write it as one HTML file that works offline."""
    from dynsched.estimation.fits import Fit
    from dynsched.files.text import write_whole
    from dynsched.reporting.report import report_html

    if isinstance(found := _result_or_fit(file), Fit):
        prepare_file(out, "--out", file)
        found.report(out)
        raise typer.Exit(Status.VERIFIED if found.verify().ok else Status.FAILED_VERIFICATION)
    result = _verified_for(out, file, found)
    write_whole(out, report_html(result).encode())
    raise typer.Exit(status_of(result))


@app.command()
def export(
    file: ResultFile,
    out: Annotated[Path, option("FILE.xlsx", "A workbook with every table, or a CSV file with one.")],
    table: Annotated[
        str | None, option("NAME", "The table to write, such as orders or set-points. Default for CSV: schedule.")
    ] = None,
) -> None:
    """Write a result's schedule, set-points, limits and loads for a spreadsheet."""
    from dynsched.reporting import exports
    from dynsched.result import load_result

    result = _verified_for(out, file, load_result(file))
    exports.export(result, out, table)
    raise typer.Exit(status_of(result))


def _result_or_fit(file: Path) -> "Result | Fit":
    from dynsched.estimation.fits import load_fit
    from dynsched.files.documents import holds_a_fit
    from dynsched.result import load_result

    try:
        return load_result(file)
    except InputError:
        if not holds_a_fit(file):
            raise
    return load_fit(file)


def _verified_for(out: Path, file: Path, result: "Result") -> "Result":
    from dynsched.reporting import summary
    from dynsched.result import verified_anew

    result = verified_anew(result)
    prepare_file(out, "--out", file)
    if result.verification is not None and not result.verification.ok:
        print(printable(f"{file}: verification {summary.verdict(result.verification)}"), file=sys.stderr)
    return result
