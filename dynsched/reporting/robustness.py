"""How an answer fares under uncertain parameters, in words and as a table."""

from collections.abc import Iterator

from dynsched.problems.display import number
from dynsched.problems.results import ResultData
from dynsched.problems.robustness import NOMINAL, RISK, Robustness, WorstMargin
from dynsched.reporting.tables import Rows

MOST_MARGINS_SHOWN = 8
COLUMNS = ("process", "condition", "kind", "phase", "batch", "margin", "allowance", "failures", "parameters")


def failures_in_words(found: Robustness, is_a_plant: bool) -> str:
    if not found.samples:
        return "time ran out before any sample was replayed"
    allowed = ", apart from the allowances" if any(each.allowance for each in found.margins) else ""
    if not found.failures:
        return f"no failure in {found.samples} samples{allowed}"
    text = f"{_share(found.failures, found.samples)} fail"
    if is_a_plant:
        text += f" in some batch, and {_share(found.batch_failures, found.samples, 'of them')} in the worst batch"
    return text + allowed + (f"; {found.breakdowns} break down" if found.breakdowns else "")


def _share(count: int, samples: int, whole: str = "") -> str:
    return f"{count} {whole or f'of {samples} samples'} ({100 * count / samples:.3g} %)"


def aim_in_words(found: Robustness) -> str:
    if found.aim == RISK:
        return f"made for a risk of {100 * (found.risk or 0):.3g} % in each batch"
    return "made for the nominal values alone" if found.aim == NOMINAL else "made for the worst case"


def cost_in_words(found: Robustness) -> str | None:
    if found.cost is None or found.nominal is None:
        return None
    share = f", or {100 * found.cost / abs(found.nominal):.3g} %," if found.nominal else ""
    text = f"{number(found.cost)}{share} against the nominal {number(found.nominal)}"
    if not found.cost_is_rough:
        return text
    if not found.cost:
        return "not known, as the nominal search was cut short before it beat this answer"
    bound = "" if found.nominal_bound is None else f" The nominal bound is {number(found.nominal_bound)}."
    return f"{text}. That is rough, as a search was cut short.{bound}"


def condition_in_words(margin: WorstMargin) -> str:
    when = f" in {margin.phase}" if margin.phase else ""
    if margin.kind == "final":
        when = " at the end" + (f" of {margin.phase}" if margin.phase else "")
    allowance = "" if margin.allowance is None else f", with an allowance of {margin.allowance:.3g}"
    return margin.condition + when + allowance


def room_in_words(margin: WorstMargin) -> str:
    """What the verifier cannot tell from none is 0."""
    return "0" if abs(margin.margin) <= margin.tolerance else f"{margin.margin:.4g}"


def parameters_in_words(margin: WorstMargin) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in margin.parameters.items())


def tightest_first(found: Robustness) -> list[WorstMargin]:
    return sorted(found.margins, key=lambda each: (-each.failures, each.margin / (each.tolerance or 1.0)))


def _margin_lines(found: Robustness) -> Iterator[str]:
    for margin in tightest_first(found)[:MOST_MARGINS_SHOWN]:
        where = f" in {margin.batch}" if margin.batch else ""
        fails = f"; fails in {margin.failures}" if margin.failures else ""
        yield f"{condition_in_words(margin)}: {room_in_words(margin)}{where}, at {parameters_in_words(margin)}{fails}"
    if len(found.margins) > MOST_MARGINS_SHOWN:
        yield f"... and {len(found.margins) - MOST_MARGINS_SHOWN} more, with more room"


def facts(found: Robustness, result: ResultData, has_other_ranges: bool = False) -> Iterator[tuple[str, str]]:
    aim = "over the ranges that were given" if has_other_ranges else aim_in_words(found)
    yield "robustness", f"{aim}: {failures_in_words(found, result.problem.kind != 'control')}"
    if cost := cost_in_words(found):
        yield "safety costs", cost
    if found.margins:
        yield "worst margins", "\n".join(_margin_lines(found))


def margin_table(found: Robustness) -> Rows:
    cells = ([*(getattr(each, key) for key in COLUMNS[:-1]), parameters_in_words(each)] for each in found.margins)
    return list(COLUMNS), list(cells)
