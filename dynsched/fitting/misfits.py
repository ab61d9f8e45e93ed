"""Warnings of residuals that do not look like the noise that the fit assumes."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import stdtrit

from dynsched.fitting.params import FITTING
from dynsched.fitting.residuals import Evaluation, Residuals
from dynsched.problems.records import RecordedBatch
from dynsched.problems.unknowns import Sigma

NORMAL_MEDIAN = 0.6745  # of the size of a standard normal number


def misfits(
    residuals: Residuals, point: Evaluation, records: Sequence[RecordedBatch], sigmas: Mapping[str, float | str]
) -> Iterator[str]:
    """`sigmas` are those that were given."""
    yield from _shares_of_nothing(residuals, sigmas)
    if point.sum_of_squares**0.5 > FITTING.rough.tolerance * residuals.data_size:
        outliers = list(_outliers(residuals, point, records))
        yield from outliers or (*_unlike_columns(residuals, point), *_wide_scatter(residuals, point, sigmas))


def _shares_of_nothing(residuals: Residuals, sigmas: Mapping[str, float | str]) -> Iterator[str]:
    for name, given in sigmas.items():
        values, sigma = residuals.measured[residuals.name_of_sample == name], Sigma.of(given)
        if sigma.is_relative and not sigma.floor and np.abs(values).min() < FITTING.small_share * np.abs(values).max():
            cause = f"The sigma of {name} is a share, so its samples near 0 count as exact, and may spoil the fit."
            yield f"{cause} Add the noise that remains at 0, as in {name}={given}+{0.01 * np.abs(values).max():.1g}."


def _outliers(residuals: Residuals, point: Evaluation, records: Sequence[RecordedBatch]) -> Iterator[str]:
    """The worst of each column, against the others' scatter or, in case there are several, their median."""
    places = [(record, time) for record in records for each in record.measurements.values() for time in each.times]
    for name in dict.fromkeys(residuals.name_of_sample):
        samples = np.flatnonzero(residuals.name_of_sample == name)
        sizes = np.abs(point.residuals[samples])
        if (spare := len(samples) - 1 - min(len(point.values), len(samples) // 2)) < 3:
            continue
        scatter = np.sqrt(np.sum(np.sort(sizes)[:-1] ** 2) / spare)
        by_scatter = max(-stdtrit(spare, FITTING.outlier_chance / len(samples)), FITTING.least_outlier) * scatter
        by_median = FITTING.gross_outlier * np.median(sizes) / NORMAL_MEDIAN
        if count := int((sizes > min(by_scatter, by_median)).sum()):
            worst = samples[sizes.argmax()]
            record, time = places[worst]
            sample = f"{name} = {residuals.measured[worst]:.6g} at t = {time:.6g} in {record.label}"
            share = f"{100 * sizes.max() ** 2 / point.sum_of_squares:.0f} % of the sum of squares"
            others = f" {count - 1} more of {name} lie far off too." if count > 1 else ""
            cause = f"The sample {sample} lies far from the model's {point.modelled[worst]:.4g}, and makes {share}."
            yield f"{cause}{others} Check it, and empty its cell if it is wrong."


def _unlike_columns(residuals: Residuals, point: Evaluation) -> Iterator[str]:
    """The weights are far from what the residuals show of the noise."""
    columns = {str(name): point.residuals[residuals.name_of_sample == name] for name in set(residuals.name_of_sample)}
    # A few values can be met exactly, whatever their noise.
    sizes = {name: np.sqrt(np.mean(each**2)) for name, each in columns.items() if len(each) > len(point.values)}
    if not sizes:
        return
    small, large = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
    if sizes[large] > max(FITTING.unlike_residuals * sizes[small], FITTING.rough.tolerance * residuals.data_size):
        cause = f"The residuals of {large} (about {sizes[large]:.2g}) outweigh those of {small} ({sizes[small]:.2g})."
        yield f"{cause} Give each column the sigma of its own noise, or the values and errors may mislead."


def _wide_scatter(residuals: Residuals, point: Evaluation, sigmas: Mapping[str, float | str]) -> Iterator[str]:
    sizes = {name: np.sqrt(np.mean(point.residuals[residuals.name_of_sample == name] ** 2)) for name in sigmas}
    if sizes and sizes[name := max(sizes, key=sizes.__getitem__)] > FITTING.wide_scatter:
        cause = f"The residuals of {name} are about {sizes[name]:.2g} times its sigma."
        yield f"{cause} If that sigma is its true noise, the model or the records are wrong. Look at the plots."
