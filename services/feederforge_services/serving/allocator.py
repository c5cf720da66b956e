"""Keeps the C library's allocator from holding on to memory that a server has freed."""

import ctypes
import os
import platform

M_ARENA_MAX = -8  # the number of this setting in glibc's malloc.h


def limit_arenas(threads: int) -> None:
    """Limit glibc's memory pools, or arenas, to one for each computing thread but at least two.

    Its default is eight for each core of the host. A year's profiles pass through many of gRPC's
    threads, and each thread's arena would keep the room that its copy took. A limit that the user
    has set in MALLOC_ARENA_MAX stays.
    """
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, max(threads, 2))
