import pytest

from lqcd_mpi import InputError
from lqcd_mpi.parallel import memory
from lqcd_mpi.parallel.ranks import ALONE


def test_the_interpreter_counts(monkeypatch):
    monkeypatch.setattr(memory, "_control_group_limits", lambda: [150 * 10**6])
    with pytest.raises(InputError, match=r"needs about 0\.2 GB"):
        memory.check_memory((4, 4, 4, 4), ALONE, None, 1000)


def test_ghosts_count():
    whole, divided = (memory.memory_needed((8 * n,) * 4, (n,) * 4, 10**6) for n in (1, 2))
    assert divided > 2 * whole
