import platform

import numpy as np
import pytest

from lcn_dist.runtime.placement import open_runtime

resource = pytest.importorskip("resource")


def page_faults(size):
    """Of filling a hundred arrays, one after another."""
    before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
    for _ in range(100):
        np.ones(size, np.uint8)
    return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_worker_under_a_nanny_reuses_the_pages_of_freed_arrays():
    with open_runtime(workers=1, threads=1, memory_limit="1GiB") as runtime:
        (faults,) = runtime.map(page_faults, [2**21])
    assert faults < 10 * 2**21 / resource.getpagesize()
