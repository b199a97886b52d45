from contextlib import ExitStack

import pytest
from harness import Group


@pytest.fixture
def group(tmp_path):
    with ExitStack() as stack:
        yield Group(tmp_path, stack)
