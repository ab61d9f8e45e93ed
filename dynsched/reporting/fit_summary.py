"""A fit as tables, and in a few lines of text."""

from collections.abc import Iterator
from itertools import combinations

from dynsched.problems.base import choose
from dynsched.problems.display import counted, number
from dynsched.problems.errors import InputError
from dynsched.problems.fits import Estimate, FitData
from dynsched.reporting import summary
from dynsched.reporting.tables import Rows

TABLES = ("parameters", "correlation", "residuals")
STRONG_CORRELATION = 0.95
MOST_PAIRS_NAMED = 4


def headline(fit: FitData) -> str:
    return f"{counted(len(fit.parameters), 'unknown')}, sum of squares {number(fit.objective)}"


def short_table(fit: FitData) -> Rows:
    rows = [
        [
            name,
            f"{each.value:.6g}",
            "none" if each.error is None else f"{each.error:.4g}",
            _interval(each),
            each.note or "",
        ]
        for name, each in fit.parameters.items()
    ]
    columns = ["unknown", "value", "error", f"95 % {'profile ' if fit.intervals == 'profile' else ''}interval", "note"]
    return (columns, rows) if any(row[-1] for row in rows) else (columns[:-1], [row[:-1] for row in rows])


def _interval(estimate: Estimate) -> str:
    if estimate.interval is None:
        return ""
    return " to ".join("open" if end is None else f"{end:.6g}" for end in estimate.interval)


def records_in_words(fit: FitData) -> str:
    return f"{counted(fit.measured_values, 'measured value')} in {counted(len(fit.records), 'batch', 'batches')}"


def origin_in_words(fit: FitData) -> str:
    if fit.origin is None:
        return ""
    product, unit = fit.origin.product, fit.origin.unit
    return " ".join(filter(None, [fit.origin.process, product and f"of {product}", unit and f"on {unit}"]))


def scatter(fit: FitData) -> str:
    """The standard deviation of the residuals."""
    if not fit.degrees_of_freedom:
        return "unknown"
    return f"{(fit.objective / fit.degrees_of_freedom) ** 0.5:.3g}" + (" times sigma" if fit.sigma else "")


def search_in_words(fit: FitData) -> str:
    starts = f"{fit.agreeing_starts} of {fit.starts} starts agree" if fit.starts > 1 else "1 start"
    return f"{starts}, {fit.seconds:.2f} s"


def facts(fit: FitData) -> Iterator[tuple[str, str]]:
    if fit.origin is not None:
        yield "process", origin_in_words(fit)
    yield "records", records_in_words(fit)
    yield "sum of squares", f"{fit.objective:.8g}"
    yield "scatter", f"{scatter(fit)}, with {counted(fit.degrees_of_freedom, 'degree')} of freedom"
    if pairs := _strong_pairs(fit):
        yield "correlated", pairs
    yield "search", f"{'converged' if fit.converged else 'not converged'}; {search_in_words(fit)}"
    if fit.verification is not None:
        yield "verification", summary.verdict(fit.verification)
    yield from (("warning", text) for text in warnings_of(fit))


def warnings_of(fit: FitData) -> list[str]:
    return [*fit.warnings, *(f"{text}." for text in (fit.verification and fit.verification.warnings) or ())]


def _strong_pairs(fit: FitData) -> str:
    pairs = [(one, other, fit.correlation[one][other]) for one, other in combinations(fit.correlation, 2)]
    strong = sorted((pair for pair in pairs if abs(pair[2]) >= STRONG_CORRELATION), key=lambda pair: -abs(pair[2]))
    named = [f"{one} and {other} ({value:.4f})" for one, other, value in strong[:MOST_PAIRS_NAMED]]
    more = len(strong) - len(named)
    return ", ".join([*named, counted(more, "more pair")] if more else named)


def as_text(fit: FitData) -> str:
    return summary.aligned(list(facts(fit)))


def table(fit: FitData, name: str) -> Rows:
    try:
        name = choose(name, TABLES)
    except InputError as error:
        raise error.under("table") from None
    if name == "correlation":
        names = list(fit.correlation)
        return ["unknown", *names], [[one, *(fit.correlation[one][other] for other in names)] for one in names]
    if name == "residuals":
        return _residuals(fit)
    rows = [[key, x.value, x.error, *(x.interval or (None, None)), x.note] for key, x in fit.parameters.items()]
    return ["unknown", "value", "error", "low", "high", "note"], rows


def _residuals(fit: FitData) -> Rows:
    from dynsched.verification.fits import replays_of

    rows = [
        [replay.record.name, name, *map(float, sample)]
        for replay in replays_of(fit)
        for name, column in replay.columns.items()
        for sample in zip(*column, column.residuals(fit.sigma_of(name)), strict=True)
    ]
    return ["batch", "name", "t", "measured", "model", "residual"], rows
