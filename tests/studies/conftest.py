from concurrent.futures import ThreadPoolExecutor

import pytest


@pytest.fixture
def thread():
    """An executor in this process, which spares a test the start of a worker."""
    with ThreadPoolExecutor(1) as executor:
        yield executor
