"""Commands that make a result, or read one."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from dynsched.cli.common import Job, Status, app, option, solving_command, status_of
from dynsched.cli.outputs import prepare_outputs, write_plots
from dynsched.problems.errors import InputError


@solving_command
def solve(
    job: Job,
    out: Annotated[Path | None, option("RESULT.json", "Write the whole result here.")] = None,
    plots: Annotated[Path | None, option("FOLDER", "Write gantt.png, profiles.png and stock.png here.")] = None,
    keep: Annotated[Path | None, option("OLD.json", "Replan: leave this result's started work as it is.")] = None,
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
    prepare_outputs(job.file, out, plots)
    with job.naming_flags():
        result = solve_problem(problem, keep=old, from_time=from_time, **job.options())
    # Neither a closed pipe nor a full disk may cost the user the other copy of the answer.
    try:
        if out is not None:
            result.save(out)
    finally:
        print_result(result, with_table=not job.quiet)
    if plots is not None:
        write_plots(result, plots)
    raise typer.Exit(status_of(result))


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
