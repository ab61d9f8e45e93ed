"""From a process and a table of records to a verified fit, within a time limit."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from dynsched.estimation.fits import Fit
from dynsched.estimation.sites import origin_in, process_at, sites_of
from dynsched.files.batch_records import batch_records
from dynsched.files.documents import read_for_a_fit
from dynsched.files.record_sheets import RecordFormat
from dynsched.files.record_tables import read_record_table
from dynsched.files.spreadsheets.sheets import split_heading
from dynsched.files.text import FilePath
from dynsched.fitting.method import fit_records
from dynsched.problems.control import ControlProblem
from dynsched.problems.dates import seconds_in
from dynsched.problems.errors import InputError, InputWarning
from dynsched.problems.fits import OF_BATCH, FitData, FitOrigin, ProcessFile
from dynsched.problems.processes import Process
from dynsched.problems.records import RecordTable
from dynsched.problems.results import AnyProblem
from dynsched.solvers.background import Job
from dynsched.solvers.logs import shown_if
from dynsched.solvers.run import Options, Run, StoppedError

Unknowns = str | Sequence[str] | Mapping[str, Any]


def fit(
    process: Process | AnyProblem | ProcessFile | FilePath,
    records: Any,
    unknown: Unknowns,
    *,
    sigma: str | Sequence[str] | Mapping[str, float | str] | None = None,
    per_batch: Unknowns | None = None,
    profile: bool = False,
    process_name: str | None = None,
    product: str | None = None,
    unit: str | None = None,
    starts: int | None = None,
    time_limit: float = 60.0,
    seed: int = 0,
    ignore: str | Sequence[str] = (),
    time_unit: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    verbose: bool = False,
) -> Fit:
    """Fit parameters of a process to batch records by least squares. At the time limit or on Ctrl-C, the best so far.

    Args:
        process: A process, a problem that has one, or the file of either. Its parameters are the first guesses.
        records: A CSV file or a workbook, a DataFrame, or a dictionary of columns. It has `t`, and optionally `batch`
            and `phase`. A control's column is its log. That of a parameter or a decision has each batch's own value,
            and that of a state, an algebraic or a definition has samples.
        unknown: The parameters to fit: a list of names, text such as `"k1,k2,k5=0:"` with bounds as `LOW:HIGH`, or a
            table such as `{"k1": None, "k5": (0, None)}`.
        sigma: The noise of each measured column, such as `{"Tr": 1, "lc": "5%"}`. A share is of the model's value. By
            default 1. Only their ratios change the values and the errors.
        per_batch: The unknowns that have one value for each batch, written as `unknown` is.
        profile: Whether to find the 95 % intervals by refits, and not from the standard errors.
        process_name: Which process of a plant to fit, if it has several.
        product: The product, or a network's task, whose stage supplies the parameters.
        unit: The unit that supplies the parameters.
        starts: The number of starting points, of which the first is the guess. By default up to 12, and fewer
            once they agree.
        time_limit: Seconds for the search and the profiles. The replay follows.
        seed: The seed of the starting points.
        ignore: The columns to leave out. So are those called `note` or `comment`, or that start with `#`.
        time_unit: What the process counts time in, for records with dates or units. By default that of its problem,
            or else hours.
        sheet: The sheet of a workbook. By default the only one with records.
        decimal: The decimal mark, `"."` or `","`, where the records do not show it.
        date_order: How to read an ambiguous date: `"day-first"` or `"month-first"`. By default as in the problem.
        encoding: The code page of a CSV file that is neither Unicode nor Western, such as `"cp1250"`.
        verbose: Whether to show the log of the logger `dynsched` on standard error.

    Returns:
        The fit. Its `warnings` say what the records cannot fix, and whether the search fell short.

    Raises:
        InputError: If the records or an option cannot be used, or the process cannot be integrated from any start.

    Examples:
        >>> import dynsched as ds
        >>> decay = ds.Process(duration=2, parameters={"k": 1}, states={"A": {"initial": 1, "rate": "-k * A"}})
        >>> found = ds.fit(decay, {"t": [1, 2, 3], "A": [0.6, 0.37, 0.22]}, "k")
        >>> round(found.parameters["k"].value, 2)
        0.5
    """
    run = Run(Options(time_limit=time_limit, seed=seed, starts=starts, verbose=verbose))
    source = read_for_a_fit(process)[0] if isinstance(process, str | os.PathLike) else process
    if not isinstance(source, Process | ProcessFile | AnyProblem):
        raise InputError(f"found {source!r:.60}. Give a process, a problem, or the path of its file.", "process")
    time_unit = _time_unit(source, time_unit)
    written = RecordFormat(
        time_unit=time_unit or "h",
        ignore=[ignore] if isinstance(ignore, str) else list(ignore),
        sheet=sheet,
        decimal=decimal,
        date_order=date_order or getattr(source, "date_order", None),
        encoding=encoding,
    )
    table = read_record_table(records, written)
    if time_unit is None and table.is_converted:
        text = "the times are turned into hours. If the process counts in another unit, give that as its time_unit."
        warnings.warn(f"{table.label}: {text}", InputWarning, stacklevel=2)
    model, origin = _process_in(source, table, process_name, product, unit)
    batches = batch_records(table, model)
    work = partial(fit_records, model, batches, unknown, run, sigma=sigma, per_batch=per_batch, profile=profile)
    try:
        with shown_if(run.options.verbose):
            found = _awaited(work, run)
    except InputError as error:
        raise error if error.faults[0].place else error.under(table.label) from None
    if origin is not None and isinstance(source, AnyProblem):
        sites = sites_of(source, origin)
        shared = (name for name in found.parameters if OF_BATCH not in name)
        origin = origin.replace(supplied=[name for name in shared if any(site.supplier_of(name) for site in sites)])
    return Fit(**dict(found) | {"origin": origin, "time_unit": time_unit or ("h" if table.is_converted else None)})


def _time_unit(source: Process | ProcessFile | AnyProblem, given: str | None) -> str | None:
    """None if nothing says so. A problem that can be solved has one, if only by default."""
    is_bare = isinstance(source, ProcessFile) and not source.model_fields_set & {"time_unit", "maximize", "minimize"}
    if isinstance(source, Process) or is_bare:
        return given
    if given is not None and (seconds_in(given) or given) != (seconds_in(source.time_unit) or source.time_unit):
        remedy = f'Leave this out. If the records are in {given}, head their column "t ({given})".'
        raise InputError(f"the problem counts time in {source.time_unit}. {remedy}", "time_unit")
    return source.time_unit


def _process_in(
    source: Process | ProcessFile | AnyProblem,
    table: RecordTable,
    name: str | None,
    product: str | None,
    unit: str | None,
) -> tuple[Process, FitOrigin | None]:
    if not isinstance(source, Process | ProcessFile | ControlProblem):
        origin = origin_in(source, name, product, unit)
        recorded = {each for heading in table.headings for each in (heading, split_heading(heading)[0])}
        return process_at(source, origin, recorded), origin
    for key, given in (("process_name", name), ("product", product), ("unit", unit)):
        if given is not None:
            raise InputError("this chooses within a plant, and here is only one process. Leave it out.", key)
    return source if isinstance(source, Process) else source.process, None


def _awaited(work: Callable[[], FitData], run: Run) -> FitData:
    """The work has its own thread, since the integrator would take Ctrl-C for a failed step."""
    found: list[FitData] = []
    job = Job(lambda: found.append(work()))
    try:
        try:
            while not job.wait(0.05):
                continue
        except KeyboardInterrupt:
            run.stop()
            job.wait()
    except StoppedError:
        raise InputError(
            "the time was over before the batches had been integrated once. Give more.", "time_limit"
        ) from None
    return found[0]
