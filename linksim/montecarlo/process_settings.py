"""Settings that hold for a whole process. linksim's own processes keep them, and the caller's gets its own back."""

import contextlib
import ctypes
import functools
import gc
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

# TensorFlow would take nearly all memory of every GPU that it sees, in each process.
NO_GPUS = {"CUDA_VISIBLE_DEVICES": "-1", "HIP_VISIBLE_DEVICES": "-1"}
SMALL_TENSORFLOW = {"TF_NUM_INTRAOP_THREADS": "1", "TF_NUM_INTEROP_THREADS": "1", "TF_CPP_MIN_LOG_LEVEL": "3"}
ONE_THREAD = SMALL_TENSORFLOW | dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's malloc.h
_SET_BY_THREADPOOLCTL = "KMP_DUPLICATE_LIB_OK"


class _SharedByThreads:
    """A context that the first thread enters and the last one leaves.

    If each thread saved and restored a setting, the later one would restore what the earlier one had set.
    """

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context, self._entered = context, contextlib.ExitStack()
        self._lock, self._threads = threading.Lock(), 0

    def __enter__(self) -> Any:
        with self._lock:
            if not self._threads:
                self._value = self._entered.enter_context(self._context())
            self._threads += 1
            return self._value

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._threads -= 1
            if not self._threads:
                self._entered.close()


def _thread_pools() -> Any:
    """A controller of the BLAS and OpenMP libraries that are loaded."""
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, and only a loaded one can be limited

    was_set = _SET_BY_THREADPOOLCTL in os.environ
    import threadpoolctl

    if not was_set:
        os.environ.pop(_SET_BY_THREADPOOLCTL, None)
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def _limit_of_process() -> Iterator[Any]:
    """Limit BLAS to one thread. A thread of its own does so, since only the thread that set a limit can lift it."""
    pools, is_set, release = _thread_pools(), threading.Event(), threading.Event()

    def hold() -> None:
        try:
            with pools.limit(limits=1):
                is_set.set()
                release.wait()
        finally:
            is_set.set()

    holder = threading.Thread(target=hold, daemon=True)
    holder.start()
    try:
        is_set.wait()
        yield pools
    finally:
        release.set()
        holder.join()


_shared_limit = _SharedByThreads(_limit_of_process)
# Numba, pandas and linksim all change the filters for a moment, which is not safe in two threads at once.
kept_warning_filters = _SharedByThreads(warnings.catch_warnings)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS and OpenMP. More threads would compete with the workers, and could reorder float sums."""
    # OpenBLAS has one limit for the process, while OpenMP and MKL have one for each thread.
    with _shared_limit as pools, pools.limit(limits=1):
        yield


@functools.cache
def expect_large_temporaries() -> None:
    """Free one large block, so that glibc keeps a unit's temporaries and the next unit has no page faults.

    glibc takes the largest block freed so far, up to 32 MiB, as its measure of large (mallopt(3), M_MMAP_THRESHOLD).
    """
    import numpy as np

    np.empty(31 << 20, np.uint8)


def keep_freed_memory() -> None:
    """Keep glibc from returning up to 256 MiB of freed memory. It lasts, so it is not for the caller's process."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_TRIM_THRESHOLD, 256 << 20)
            mallopt(_M_MMAP_THRESHOLD, 32 << 20)


def collect_garbage_rarely() -> None:
    """Imports and the compiler make millions of lasting objects, which older generations would scan again."""
    gc.set_threshold(gc.get_threshold()[0], 1000, 10)


@functools.cache
def become_worker() -> None:
    """For a process that only counts units. The settings last until it ends."""
    os.environ.update(NO_GPUS | SMALL_TENSORFLOW)
    keep_freed_memory()
    _thread_pools().limit(limits=1)
