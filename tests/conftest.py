import _thread
import logging
import signal
from pathlib import Path

import pytest

from dynsched import cli
from dynsched.collocation import guess, screening
from dynsched.examples import example_text
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.sequential.heuristics.annealing.annealer import wait_for_kernel
from dynsched.solvers.run import Options, Run


@pytest.fixture(scope="session", autouse=True)
def compiled_search():
    """So that no test depends on how far the compiler has come."""
    assert wait_for_kernel(Run(Options(time_limit=600)))


@pytest.fixture(autouse=True)
def refuted_proofs():
    """Fails a test in which a proof is refuted, even if a thread or a study swallows the warning's exception."""
    found = []
    handler = logging.Handler(logging.ERROR)
    handler.emit = lambda record: found.append(record.getMessage())
    logger = logging.getLogger(Incumbent.__module__)
    logger.addHandler(handler)
    yield found
    logger.removeHandler(handler)
    assert found == []


@pytest.fixture(scope="module")
def steady_batches():
    return {}


@pytest.fixture
def shared_simulations(steady_batches, monkeypatch):
    """Each steady batch of a guess or a screening is simulated once for all the tests of a file."""
    simulate = guess.simulate_steady

    def remembered(process, values, run, duration):
        key = process.digest, *values.items(), duration
        if key not in steady_batches or run.over:
            simulated = simulate(process, values, run, duration)
            if run.over:
                return simulated
            steady_batches[key] = simulated
        return steady_batches[key]

    for module in (guess, screening):
        monkeypatch.setattr(module, "simulate_steady", remembered)


@pytest.fixture
def dynsched(tmp_path, monkeypatch, capfd):
    """Runs a command line in an empty folder that holds swap.toml. Gives the status, the output and the errors."""
    monkeypatch.chdir(tmp_path)
    Path("swap.toml").write_text(example_text("swap"), encoding="utf-8")
    return lambda line: (cli.run(line.split()), *capfd.readouterr())


@pytest.fixture
def ctrl_c():
    """Presses Ctrl-C. A run in the background starts with that signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield _thread.interrupt_main
    signal.signal(signal.SIGINT, before)
