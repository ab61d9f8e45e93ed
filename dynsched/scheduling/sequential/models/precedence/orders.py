"""Orders that wait for each other."""

from collections import defaultdict

from dynsched.scheduling.sequential.models.precedence.operations import Builder, Candidate
from dynsched.scheduling.sequential.models.precedence.routes import completing
from dynsched.solvers.milp.model import Expr


def wait_for_orders(build: Builder) -> None:
    """A batch enters once every batch of the orders that it waits for is complete."""
    model = build.model
    of_order: dict[int | None, list[Candidate]] = defaultdict(list)
    for batch in build.batches:
        of_order[batch.group.order_number].append(batch)
    complete: dict[int, Expr] = {}
    for batch in build.batches:
        for number in (each for each in build.instance.awaited_by(batch.group) if of_order[each]):
            if number not in complete:
                complete[number] = model.variable("order_complete", (number + 1,), "time", 0, build.instance.horizon)
                for last in (operation for each in of_order[number] for operation in completing(each)):
                    model.require("order_complete", complete[number] >= last.leaves, last.batch.made)
            model.require("wait_for_order", batch.operations[0].enters >= complete[number], batch.made)
