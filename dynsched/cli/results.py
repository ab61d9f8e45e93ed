"""Commands that make a result, or read one."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from dynsched.cli.common import Job, ResultFile, Status, app, option, solving_command, status_of
from dynsched.cli.outputs import prepare_file, prepare_outputs, write_plots
from dynsched.problems.errors import InputError, printable


@solving_command
def solve(
    job: Job,
    out: Annotated[Path | None, option("RESULT.json", "Write the whole result here.")] = None,
    plots: Annotated[Path | None, option("FOLDER", "Write gantt.png, profiles.png and stock.png here.")] = None,
    export: Annotated[Path | None, option("FILE.xlsx", "Write the schedule and set-points as xlsx, or CSV.")] = None,
    keep: Annotated[Path | None, option("OLD.json", "Replan: leave this result's started work as it is.")] = None,
    from_time: Annotated[
        str | None, Option("--from", metavar="TIME", help="When replanning begins: a time or a date.")
    ] = None,
) -> None:
    """Solve a problem, verify the answer and print it."""
    from dynsched.reporting.exports import check_suffix
    from dynsched.reporting.terminal import print_result
    from dynsched.result import load_result
    from dynsched.solving import solve as solve_problem

    if (keep is None) != (from_time is None):
        raise InputError("replanning needs the old result and a time. Give both: --keep OLD.json --from TIME.")
    problem, inputs = job.read()
    old = None if keep is None else load_result(keep)
    prepare_outputs(job.file, out, plots)
    if export is not None:
        check_suffix(export)
        prepare_file(export, "--export", *inputs, keep, out)
    with job.naming_flags():
        now = None if from_time is None else problem.time_of(from_time, "from_time")
        result = solve_problem(problem, keep=old, from_time=now, **job.options())
    # Neither a closed pipe nor a full disk may cost the user the other copy of the answer.
    try:
        if out is not None:
            result.save(out)
    finally:
        print_result(result, with_table=not job.quiet)
    if export is not None:
        result.export(export)
    if plots is not None:
        write_plots(result, plots)
    raise typer.Exit(status_of(result))


@app.command()
def verify(file: ResultFile) -> None:
    """Check a result anew: its rules, dynamics and figures."""
    from dynsched.reporting import summary
    from dynsched.result import load_result
    from dynsched.verification.results import has_answer, verify_result

    result = load_result(file)
    if not has_answer(result):
        print(f"{file}: the status is {result.status}, so there is no answer to verify.")
        raise typer.Exit(Status.NO_ANSWER)
    verification = verify_result(result)
    print(printable(f"{file}: verification {summary.verdict(verification)}"))
    raise typer.Exit(Status.VERIFIED if verification.ok else Status.FAILED_VERIFICATION)


@app.command()
def export(
    file: ResultFile,
    out: Annotated[Path, option("FILE.xlsx", "A workbook with every table, or a CSV file with one.")],
    table: Annotated[str | None, option("NAME", "Such as set-points. Default for CSV: schedule.")] = None,
) -> None:
    """Write a result's schedule and set-points for a spreadsheet."""
    from dynsched.result import load_result, verified_anew

    result = verified_anew(load_result(file))
    prepare_file(out, "--out", file)
    result.export(out, table)
    raise typer.Exit(status_of(result))
