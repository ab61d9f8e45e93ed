"""A Dask scheduler, by its address."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dynsched.problems.errors import InputError

CONNECT_SECONDS = 10


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('this needs Dask. Install it: pip install "dynsched[dask]".', "--cluster") from None
    remedy = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError(f"the address is empty. {remedy}", "--cluster")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no scheduler answers at {address} ({error}). {remedy}", "--cluster") from None
    with client:
        yield client
