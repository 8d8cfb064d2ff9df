"""How our processes get their memory. Each library reads these variables once, when it is loaded.

Left alone, the allocators give every freed block of a file back to the kernel, or keep it for the thread that freed it.
The next block is then faulted in page by page, which on a large day costs a sixth of the time.
"""

import os
from collections.abc import Mapping

_MIB = 2**20
_DEFAULTS = {
    "MALLOC_MMAP_THRESHOLD_": str(32 * _MIB),
    "MALLOC_TRIM_THRESHOLD_": str(128 * _MIB),
    "MALLOC_ARENA_MAX": "1",
    "NUMPY_MADVISE_HUGEPAGE": "0",
    "OPENBLAS_NUM_THREADS": "1",  # our matrices are tiny, and its idle threads spin
}
_CORES_AN_ARENA = 2


def tuned(environment: Mapping[str, str]) -> dict[str, str]:
    """What it already sets stands, but for polars' jemalloc: importing polars writes its own defaults there."""
    arenas = max((os.cpu_count() or 1) // _CORES_AN_ARENA, 1)
    jemalloc = f"dirty_decay_ms:10000,oversize_threshold:0,narenas:{arenas}"
    return _DEFAULTS | dict(environment) | {"_RJEM_MALLOC_CONF": jemalloc}
