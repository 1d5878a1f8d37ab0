import sys

import numpy as np
import psutil
import pytest

from infrajax import InputError
from infrajax.runtime.memory import check_memory, memory_limit

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
GB = 2**30


@pytest.mark.parametrize("name, counter, flag", [("AS", "vms", "-v"), ("DATA", "data", "-d")])
def test_a_job_is_checked_against_what_ulimit_leaves(name, counter, flag, monkeypatch):
    import resource

    monkeypatch.delenv("INFRAJAX_MEMORY_GB", raising=False)
    kind = getattr(resource, f"RLIMIT_{name}")
    before = resource.getrlimit(kind)
    limit = getattr(psutil.Process().memory_info(), counter) + GB
    resource.setrlimit(kind, (limit, before[1]))
    try:
        assert memory_limit() <= limit
        check_memory(GB // 2, "Routing", "Merge cities.")
        assert np.empty(GB // 2, np.uint8).size
        with pytest.raises(InputError, match=f"1.25 GB.*`ulimit {flag}` leaves .* Merge cities"):
            check_memory(1.25 * GB, "Routing", "Merge cities.")
        with pytest.raises(MemoryError):
            np.empty(5 * GB // 4, np.uint8)
        monkeypatch.setenv("INFRAJAX_MEMORY_GB", "2")
        check_memory(1.25 * GB, "Routing", "Merge cities.")
    finally:
        resource.setrlimit(kind, before)
