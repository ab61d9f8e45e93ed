"""What a process says about the parameters that are not known exactly."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from dynsched.problems.base import Limits, Number, Positive, Table
from dynsched.problems.errors import InputError, suggest
from dynsched.problems.key_docs import ShownAs

MAX_UNCERTAIN = 100
_SHARE = re.compile(r"\s*(?:±|\+/?-)?\s*(\d{1,6}(?:\.\d{0,20})?|\.\d{1,20})\s*%\s*")
_FORMS = 'Give a share such as "10%", or a range such as { min = 900, max = 1200 }.'


class ParameterRange(Table):
    """The values that an uncertain parameter may have. They include its nominal value."""

    min: Number = Field(description="The lowest value.")
    max: Number = Field(description="The highest value.")

    def model_post_init(self, context: Any, /) -> None:
        if self.min > self.max:
            raise InputError(f"min ({self.min:g}) is above max ({self.max:g}). Swap or correct them.")


def share_in(text: str) -> float:
    """0.1 from `10%`."""
    if (found := _SHARE.fullmatch(text)) is None:
        raise InputError(f'"{text:.60}" is no percentage. {_FORMS}')
    if float(found[1]) > 100:
        raise InputError(f"{found[1]} % would change the parameter's sign. Give min and max instead.")
    return float(found[1]) / 100


def _share_or_range(given: Any) -> str | ParameterRange:
    if isinstance(given, str):
        share_in(given)
        return given
    if isinstance(given, Mapping):
        return ParameterRange(**given)
    if not isinstance(given, ParameterRange):
        doubt = ", which could be a share or an amount" if isinstance(given, int | float) else ""
        raise InputError(f"found {given!r:.60}{doubt}. {_FORMS}")
    return given


ShareOrRange = Annotated[str | ParameterRange, BeforeValidator(_share_or_range), ShownAs("percentage or table")]


class ConfidenceRegion(Table):
    """The ellipsoid in which a fit places some parameters together. `--parameters` adds it to a process."""

    values: dict[str, Number] = Field(
        description="The fitted values, by name. The region leaves out a parameter wherever it has another value, as "
        "in a stage that gives its own."
    )
    errors: dict[str, Positive] = Field(description="The standard error of each of them.")
    correlation: list[list[Number]] = Field(description="Their correlation matrix, in the sequence of `values`.")
    radius: Positive = Field(description="How far the region reaches, in standard errors.")
    logarithmic: list[str] = Field(
        default=[], description="Those whose logarithm, and not whose value, has the ellipsoid's shape."
    )
    bounds: dict[str, Limits] = Field(default={}, description="The limits within which any of them was fitted.")

    def model_post_init(self, context: Any, /) -> None:
        import numpy as np

        count = len(self.values)
        if not 0 < count <= MAX_UNCERTAIN:
            raise InputError(f"there are {count} values. Give 1 to {MAX_UNCERTAIN}.", "values")
        for key in ("errors", "logarithmic", "bounds"):
            if unknown := [name for name in getattr(self, key) if name not in self.values]:
                raise InputError(f'"{unknown[0]}" is not among the values. {suggest(unknown[0], self.values)}', key)
        for name, value in self.values.items():
            if name not in self.errors:
                raise InputError(f'"{name}" has no error. Give one for each value.', "errors")
            if name in self.logarithmic and value <= 0:
                raise InputError(f'"{name}" is not positive, so it has no logarithm. Remove it here.', "logarithmic")
            if name in self.bounds and not self.bounds[name].low <= value <= self.bounds[name].high:
                raise InputError(f"the value {value:g} lies outside these. Widen them.", "bounds", name)
        if [len(row) for row in self.correlation] != [count] * count:
            raise InputError(f"give {count} rows of {count} numbers, one for each value.", "correlation")
        matrix = np.array(self.correlation)
        is_symmetric = np.abs(matrix).max() <= 1 + 1e-9 and np.allclose(matrix, matrix.T)
        if not (is_symmetric and np.allclose(np.diag(matrix), 1) and np.linalg.eigvalsh(matrix).min() > -1e-6):
            text = "this is no correlation matrix. Give one that is symmetric and semidefinite, with 1 on its diagonal."
            raise InputError(text, "correlation")
