"""Random processes in the whole grammar, against Python's arithmetic and against solutions in closed form."""

import math
import random
from contextlib import suppress

import numpy as np
import pytest

import dynsched as ds
from properties.seeds import seeds

POINTS, VALUES, LIST = [-2, -0.5, 0.25, 3], [1, -1, 0.5, 2], [0.3, -1.2, 2.0, 0.7]
NUMBERS = {"a": 0.6, "b": -1.3}
KEYS = {
    "parameters": NUMBERS | {"k": LIST},
    "tables": {"line": {"x": POINTS, "y": VALUES}, "steps": {"x": POINTS, "y": VALUES, "interpolation": "constant"}},
}


def random_value(rng, depth, variable):
    """An expression's text, and its value where the `variable` is 0.4."""
    if depth == 0:
        first, last = sorted(rng.sample(range(1, 5), 2))
        leaves = [*NUMBERS.items(), (variable, 0.4), ("1.7", 1.7), (f"k[{last}]", LIST[last - 1])]
        return rng.choice([*leaves, (f"sum(k[{first}..{last}])", sum(LIST[first - 1 : last]))])
    (one, x), (other, y) = (random_value(rng, rng.randrange(depth), variable) for _ in range(2))
    test, holds = random_test(rng, depth - 1, variable)
    return rng.choice(
        [
            (f"({one} + {other})", x + y),
            (f"({one} - {other})", x - y),
            (f"{one} * {other}", x * y),
            (f"if({test}, {one}, {other})", x if holds else y),
            (f"({one} if {test} else {other})", x if holds else y),
            (f"sign({one} + 0.0123)", math.copysign(1, x + 0.0123)),
            (f"max({one}, {other})", max(x, y)),
            (f"line({one})", float(np.interp(x, POINTS, VALUES))),
            (f"steps({one} + 0.0123)", VALUES[max(np.searchsorted(POINTS, x + 0.0123) - 1, 0)]),
        ]
    )


def random_test(rng, depth, variable):
    (one, x), (other, y) = (random_value(rng, rng.randrange(depth + 1), variable) for _ in range(2))
    text, holds = rng.choice([(f"{one} < {other} + 0.0123", x < y + 0.0123), (f"{one} >= 0.0123", x >= 0.0123)])
    if depth == 0:
        return text, holds
    more, also = random_test(rng, depth - 1, variable)
    joined = [(f"{text} and ({more})", holds and also), (f"{text} or {more}", holds or also)]
    return rng.choice([(text, holds), (f"not {text}", not holds), *joined])


@pytest.mark.filterwarnings("ignore::dynsched.InputWarning")
@pytest.mark.parametrize("seed", seeds(2, 20))
def test_an_expression_has_pythons_value(seed):
    rng = random.Random(seed)
    for _ in range(10):
        rate, value = random_value(rng, 3, "x")
        states = {"x": {"initial": 0.4, "rate": 0}, "y": {"initial": 0, "rate": rate}}
        assert ds.simulate(ds.Process(duration=2, states=states, **KEYS)).final["y"] == pytest.approx(2 * value), rate


def random_batch(rng):
    """A decay with phases, doses and a feed that stops; and its final value for a steady control."""
    lengths = [round(rng.uniform(0.3, 1.2), 2) for _ in range(rng.randint(1, 4))]
    decays = [round(rng.uniform(0.2, 2), 2) for _ in lengths]
    ends = np.cumsum(lengths).tolist()
    # Some doses fall on the ends of phases, and some after the batch.
    times = [rng.choice([round(rng.uniform(0, 1.2 * ends[-1]), 3), rng.choice(ends[:-1] or [0])]) for _ in range(3)]
    doses = [(time, round(rng.uniform(0.5, 1), 2), round(rng.uniform(0, 1), 2)) for time in times]
    stop = round(rng.uniform(0, ends[-1]), 3)
    process = ds.Process(
        duration={"max": 10},
        parameters={"k": 1},
        states={"x": {"initial": 1, "rate": f"if(t < {stop}, u, 0) - k * x"}},
        controls={"u": {"min": 0, "max": 2, "moves": 1}},
        events=[{"at": at, "set": {"x": f"{kept} * x + {added}"}} for at, kept, added in doses],
        phases=[
            {"name": f"p{n}", "duration": length, "parameters": {"k": decay}}
            for n, (length, decay) in enumerate(zip(lengths, decays, strict=True))
        ],
    )

    def final(feed):
        x, before = 1.0, 0.0
        for time in sorted({*ends, stop, *(at for at in times if at <= ends[-1])}):
            middle = (before + time) / 2
            decay = decays[int(np.searchsorted(ends, middle))]
            steady = feed * (middle < stop) / decay
            x, before = steady + (x - steady) * math.exp(-decay * (time - before)), time
            for _, kept, added in (dose for dose in doses if dose[0] == time):
                x = kept * x + added
        return x

    return process, final


@pytest.mark.parametrize("seed", seeds(3, 40))
def test_a_replay_follows_phases_doses_and_switches(seed):
    process, final = random_batch(random.Random(seed))
    assert ds.simulate(process, {"u": 0.7}).final["x"] == pytest.approx(final(0.7), rel=1e-7)


@pytest.mark.parametrize("seed", seeds(1, 16))
def test_the_collocation_follows_them_too(seed):
    """More feed always leaves more, so the optimum is at the bound."""
    process, final = random_batch(random.Random(seed))
    result = ds.solve(ds.ControlProblem(maximize="x", process=process), backend=("casadi", "pyomo")[seed % 2])
    assert result.objective == pytest.approx(final(2), rel=1e-5)
    assert result.estimate == pytest.approx(final(2), rel=1e-5)


WORDS = ["if", "else", "and", "or", "not", "(", ")", "[", "]", ",", "..", ".", "<", ">=", "==", "i", "t", "u", "x", "k"]
WORDS += ["c", "0", "1", "1e308", "-", "/", "^", "line", "sum", "peak", "integral", "initial", "sign", "previous", "*"]


@pytest.mark.filterwarnings("ignore::dynsched.InputWarning")
@pytest.mark.parametrize("seed", seeds(2, 20))
def test_a_garbled_expression_is_refused_or_runs(seed):
    rng, outcomes = random.Random(seed), set()
    for _ in range(60):
        words = random_value(rng, 2, rng.choice(["x", "u", "t"]))[0].replace("(", " ( ").replace(")", " ) ").split()
        at = rng.randrange(len(words))
        words[at : at + rng.randrange(2)] = rng.choices(WORDS, k=rng.randrange(3))
        text = " ".join(words)
        slots = dict.fromkeys(("rate", "entry", "at", "set", "max", "goal", "path"), "1")
        slots[rng.choice(list(slots))] = text
        keys = {
            "duration": 2,
            "states": {"x": {"initial": 0.4, "rate": slots["rate"]}, "c[1..3]": {"initial": 0, "rate": slots["entry"]}},
            "controls": {"u": {"max": slots["max"]}},
            "events": [{"at": slots["at"], "set": {"x": slots["set"]}}],
            "phases": [{"name": "one", "duration": 1}, {"name": "two", "path": [f"x <= {slots['path']}"]}],
        }
        outcome = "refused"
        with suppress(ds.InputError):
            batch = ds.simulate(ds.ControlProblem(maximize=slots["goal"], process=keys | KEYS), {"u": 0.5})
            assert batch.violations or math.isfinite(batch.objective), text
            outcome = "ran"
        outcomes.add(outcome)
    assert outcomes == {"ran", "refused"}
