import contextlib

import pytest

from tests.control.rig import Rig


@pytest.fixture
def small(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda *arguments, **tables: stack.enter_context(Rig.small(tmp_path, *arguments, **tables))
