"""The report of a fit. Its plots are pictures within the page, so it needs no script."""

import base64
from collections.abc import Iterator, Sequence
from importlib.resources import files
from itertools import islice

import numpy as np
from jinja2 import Environment, StrictUndefined

from dynsched.problems.display import counted
from dynsched.problems.errors import printable
from dynsched.problems.fits import FitData
from dynsched.reporting import fit_summary
from dynsched.reporting.canvas import as_png
from dynsched.reporting.fit_plots import figures_of
from dynsched.reporting.report.page import Figure
from dynsched.verification.fits import RecordReplay, replays_of, verify_fit

MOST_BATCHES_DRAWN = 40
DOTS_PER_INCH = 110


def fit_html(fit: FitData) -> str:
    """With today's verdict, as the fit's file may have been edited."""
    replays = replays_of(fit)
    verification = verify_fit(fit, replays)
    if verification.ok and fit.verification is not None and not fit.verification.ok:
        verification = fit.verification  # only the fit itself could compare the two integrators
    fit = fit.model_copy(update={"verification": verification})
    pictures = [
        (name, base64.b64encode(as_png(figure, DOTS_PER_INCH)).decode())
        for name, figure in islice(figures_of(fit, replays), 1 + MOST_BATCHES_DRAWN)
    ]
    template, style = (files(__package__).joinpath(name).read_text("utf-8") for name in ("fit.html", "report.css"))
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    page = environment.from_string(template).render(
        fit=fit,
        title=f"Fit of {fit_summary.origin_in_words(fit)}" if fit.origin else "Fit to batch records",
        outline=f"{counted(len(fit.parameters), 'unknown')}, {fit_summary.records_in_words(fit)}",
        figures=list(_headline_figures(fit, verification.ok)),
        warnings=fit_summary.warnings_of(fit),
        estimates=fit_summary.short_table(fit),
        strong=fit_summary.STRONG_CORRELATION,
        residuals=list(_residual_rows(fit, replays)),
        pictures=pictures,
        not_drawn=max(len(replays) - MOST_BATCHES_DRAWN, 0),
        style=style,
    )
    return printable(page)


def _headline_figures(fit: FitData, is_verified: bool) -> Iterator[Figure]:
    yield Figure("Sum of squares", f"{fit.objective:.7g}", "from the replay")
    yield Figure("Scatter", fit_summary.scatter(fit), f"{counted(fit.degrees_of_freedom, 'degree')} of freedom")
    with_error = sum(each.error is not None for each in fit.parameters.values())
    yield Figure("Unknowns with an error", f"{with_error} of {len(fit.parameters)}")
    state, tone = ("converged", "good") if fit.converged else ("not converged", "bad")
    yield Figure("Search", state, fit_summary.search_in_words(fit), tone)
    state, tone = ("passed", "good") if is_verified else ("failed", "bad")
    yield Figure("Verification", state, "a separate integrator has replayed each batch", tone)


def _residual_rows(fit: FitData, replays: Sequence[RecordReplay]) -> Iterator[list[str]]:
    """For each batch and column: the count, the mean, the root mean square, and the share of the sum of squares."""
    for replay in replays:
        for name, column in replay.columns.items():
            residuals = column.residuals(fit.sigma_of(name))
            squares = float(residuals @ residuals)
            sizes = f"{np.mean(residuals):.3g}", f"{(squares / len(residuals)) ** 0.5:.3g}"
            share = f"{100 * squares / fit.objective:.1f} %" if fit.objective else ""
            sigma = fit.sigma.get(name, 1)
            yield [
                replay.record.name,
                name,
                sigma if isinstance(sigma, str) else f"{sigma:g}",
                str(len(residuals)),
                *sizes,
                share,
            ]
