"""Commands that take many solves."""

import json
from pathlib import Path
from typing import Annotated

import typer

from dynsched.cli.common import Job, Status, option, solving_command, status_of
from dynsched.cli.outputs import prepare_outputs, write_figure
from dynsched.problems.errors import InputError


@solving_command
def compare(
    job: Job,
    methods: Annotated[str | None, option("NAME,NAME", "Default: every way to treat the recipes.")] = None,
    out: Annotated[Path | None, option("STUDY.json", "Write the table and every result here.")] = None,
    plots: Annotated[Path | None, option("FOLDER", "Write compare.png here.")] = None,
) -> None:
    """Solve a plant by several methods, to see what variable recipes are worth."""
    from dynsched.files.text import write_whole
    from dynsched.reporting import comparison
    from dynsched.reporting.terminal import print_table
    from dynsched.studies.comparing import compare as compare_methods

    plant, options = job.problem(), job.options()
    listed = ",".join(each for each in (methods, options.pop("method", None)) if each is not None)
    prepare_outputs(job.file, out, plots)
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
        write_figure(plots / "compare.png", study.plot())
    statuses = [status_of(result) for result in study.results.values()]
    raise typer.Exit(Status.VERIFIED if Status.VERIFIED in statuses else max(statuses, default=Status.NO_ANSWER))


@solving_command
def curve(
    job: Job,
    out: Annotated[Path | None, option("POINTS.csv", "Write the curves' points here.")] = None,
    plots: Annotated[Path | None, option("FOLDER", "Write curves.png here.")] = None,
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
    prepare_outputs(job.file, out, plots)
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
        write_figure(plots / "curves.png", study.plot())
    for failure in study.failures:
        print(failure)
    raise typer.Exit(Status.NO_ANSWER if study.failures else Status.VERIFIED)
