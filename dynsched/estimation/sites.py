"""Where a plant runs a process, and which parameters its stages, tasks and units supply there."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from dynsched.problems.errors import InputError, Place, suggest
from dynsched.problems.fits import FitOrigin
from dynsched.problems.indices import stem_of
from dynsched.problems.network import NetworkPlant
from dynsched.problems.processes import Process
from dynsched.problems.results import AnyProblem
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.uncertain_problems import processes_of


class Site(NamedTuple):
    """A stage or a task on one unit. `tables` has the parameters of the stage and of the unit, by their places."""

    process: str
    product: str  # or the task
    unit: str
    tables: dict[Place, Mapping[str, Any]]

    @property
    def parameters(self) -> dict[str, Any]:
        return {key: value for table in self.tables.values() for key, value in table.items()}

    def supplier_of(self, name: str) -> Place | None:
        """The place of the stage or the unit whose value of this parameter counts."""
        stem = name.partition("[")[0]
        for place, table in reversed(self.tables.items()):
            if any(key in (name, stem) or (".." in key and stem_of(key) == stem) for key in table):
                return place
        return None

    def __str__(self) -> str:
        return f"{self.product} on {self.unit}"


def sites_of(problem: AnyProblem, origin: FitOrigin) -> list[Site]:
    """Those of the origin's process, and of its product and unit if it names them."""
    return [
        site
        for site in _all_sites(problem)
        if site.process == origin.process
        and origin.product in (None, site.product)
        and origin.unit in (None, site.unit)
    ]


def _all_sites(problem: AnyProblem) -> Iterator[Site]:
    works: list[tuple[str, Place, Any]] = []
    if isinstance(problem, SequentialPlant):
        for name, product in problem.products.items():
            works += [(name, ("products", name, "stages", at), stage) for at, stage in enumerate(product.stages)]
    elif isinstance(problem, NetworkPlant):
        works = [(name, ("tasks", name), task) for name, task in problem.tasks.items()]
    for name, place, work in works:
        for unit, own in work.unit.items():
            inherited = None if own.given().keys() & {"time", "curve"} else work.process
            if process := own.process or inherited:
                tables = {place: work.parameters or {}, (*place, "unit", unit): own.parameters or {}}
                yield Site(process, name, unit, tables)


def origin_in(plant: AnyProblem, process: str | None, product: str | None, unit: str | None) -> FitOrigin:
    """The process may go unnamed if the rest leaves only one."""
    names = list(processes_of(plant))
    if not names:
        raise InputError("the plant has no process, so there is nothing to fit. Add one under processes.")
    if process is not None and process not in names:
        raise InputError(f'no process is named "{process}". {suggest(process, names)}', "process_name")
    sites = [site for site in _all_sites(plant) if process in (None, site.process)]
    for key, wanted in (("product", product), ("unit", unit)):
        if wanted is not None:
            choices = dict.fromkeys(getattr(site, key) for site in sites)
            if wanted not in choices:
                remedy = suggest(wanted, choices) if choices else "Leave this out."
                whose = f" for {product}" if key == "unit" and product else ""
                raise InputError(f'"{wanted}" does not run {"the" if process else "a"} process{whose}. {remedy}', key)
            sites = [site for site in sites if getattr(site, key) == wanted]
            names = list(dict.fromkeys(site.process for site in sites))
    if process is None and len(names) > 1:
        raise InputError(f"the plant has the processes {', '.join(names)}. Name the one to fit.", "process_name")
    return FitOrigin(process=process or names[0], product=product, unit=unit)


def process_at(plant: AnyProblem, origin: FitOrigin, recorded: Collection[str]) -> Process:
    """With the parameters that its sites supply. They may differ only in those that the records give."""
    process, sites = processes_of(plant)[origin.process], sites_of(plant, origin)
    for site in sites[1:]:
        ours, theirs = (process.parameters | each.parameters for each in (sites[0], site))
        differing = [key for key in ours | theirs if ours.get(key) != theirs.get(key) and key not in recorded]
        if differing:
            key = "unit" if site.product == sites[0].product else "product"
            cause = f"{sites[0]} and {site} run the process with different values of {differing[0]}."
            if (site.product, site.unit) == (sites[0].product, sites[0].unit):
                raise InputError(f"{cause} Give it in a column of the records.")
            raise InputError(f"{cause} Name the {key} that the records are of.", key)
    return process.with_parameters(sites[0].parameters) if sites else process
