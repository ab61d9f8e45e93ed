"""The command that fits a process to batch records."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from dynsched.cli.common import Status, app, option, under_flags
from dynsched.cli.outputs import prepare_file, prepare_folder, write_figure
from dynsched.problems.errors import InputError, printable, spell

if TYPE_CHECKING:
    from dynsched.estimation.fits import Fit

_LONGEST_NAME_IN_A_FILE = 40


@app.command()
def fit(
    file: Annotated[Path, Argument(metavar="FILE", help="A problem, or a file with just a process.")],
    records: Annotated[Path, Argument(metavar="RECORDS", help="A CSV file or a workbook, with a row for each time.")],
    unknown: Annotated[list[str] | None, option("NAMES", "What to fit, as k1,k2,k5=0: with bounds LOW:HIGH.")] = None,
    per_batch: Annotated[list[str] | None, option("NAMES", "Unknowns that have a value for each batch.")] = None,
    sigma: Annotated[list[str] | None, option("NAME=SIZE", "Each column's noise, as Tr=1,lc=5%. Default: 1.")] = None,
    profile: Annotated[bool, Option("--profile", help="Find the 95 % intervals by refits.")] = False,
    process: Annotated[str | None, option("NAME", "Which process of a plant to fit.")] = None,
    product: Annotated[str | None, option("NAME", "The product or task that supplies the parameters.")] = None,
    unit: Annotated[str | None, option("NAME", "The unit that supplies the parameters.")] = None,
    out: Annotated[Path | None, option("FIT.json", "Write the fit, with its process and records.")] = None,
    plots: Annotated[Path | None, option("DIR", "Write plots of the samples, the model and the residuals.")] = None,
    report: Annotated[Path | None, option("REPORT.html", "Write one HTML file that works offline.")] = None,
    starts: Annotated[int | None, option("N", "Starting points. Default: until they agree, up to 12.")] = None,
    time_limit: Annotated[float | None, option("SECONDS", "The time for the search and profiles. Default: 60.")] = None,
    seed: Annotated[int | None, option("N", "The seed of the starting points. Default: 0.")] = None,
    ignore: Annotated[list[str] | None, option("COLUMN", "Leave out this column. Repeat it for several.")] = None,
    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook that has the records.")] = None,
    decimal: Annotated[str | None, option(".|,", "The decimal mark, where the records do not show it.")] = None,
    date_order: Annotated[str | None, option("day-first|month-first", "How to read an ambiguous date.")] = None,
    encoding: Annotated[str | None, option("NAME", "The code page of a CSV file, such as cp1250.")] = None,
    quiet: Annotated[bool, Option("--quiet", help="Print no table.")] = False,
    verbose: Annotated[bool, Option("--verbose", help="Show where each start ends.")] = False,
) -> None:
    """Fit parameters of a process to batch records, with their errors and correlation."""
    from dynsched.estimation import estimating
    from dynsched.files.documents import read_for_a_fit

    source, files = read_for_a_fit(file)
    prepare_folder(plots)
    prepare_file(out, "--out", records, *files)
    prepare_file(report, "--report", out, records, *files)
    options: dict[str, Any] = {"sigma": sigma, "per_batch": per_batch, "product": product, "unit": unit}
    options |= {"starts": starts, "time_limit": time_limit, "seed": seed, "profile": profile, "verbose": verbose}
    options |= {"ignore": ignore, "sheet": sheet, "decimal": decimal, "date_order": date_order, "encoding": encoding}
    flags = {name: "--" + name.replace("_", "-") for name in ("unknown", *options)} | {"process_name": "--process"}
    given = {name: value for name, value in options.items() if value is not None}
    try:
        with under_flags(flags, file):
            found = estimating.fit(source, records, unknown or [], process_name=process, **given)
    except InputError as error:
        if records.name in spell(error.faults[0].place):  # its place names the file already
            error.source = None
        raise
    if out is not None:
        found.save(out)
    _print(found, with_table=not quiet)
    if plots is not None:
        _write_plots(found, plots)
    if report is not None:
        found.report(report)
    if found.verification is not None and not found.verification.ok:
        raise typer.Exit(Status.FAILED_VERIFICATION)
    raise typer.Exit(Status.VERIFIED if found.converged else Status.NO_ANSWER)


def _print(found: "Fit", with_table: bool) -> None:
    from dynsched.reporting import fit_summary
    from dynsched.reporting.terminal import print_table

    if with_table:
        print_table(*fit_summary.short_table(found), whole=True)
        print()
    print(printable(fit_summary.as_text(found)))


def _write_plots(found: "Fit", folder: Path) -> None:
    """A batch's file has its number too, as two names may differ only in what a file's name cannot hold."""
    from dynsched.reporting.fit_plots import figures_of
    from dynsched.verification.fits import replays_of

    for number, (batch, figure) in enumerate(figures_of(found, replays_of(found))):
        name = re.sub(r"[^\w-]", "_", batch or "")[:_LONGEST_NAME_IN_A_FILE]
        parts = ["fit"] if batch is None else ["fit", *dict.fromkeys([str(number), name])]
        write_figure(folder / f"{'-'.join(parts)}.png", figure)
