"""What every kernel shares: the thread count, the instruction set and the clock.

A job is cut into parts by its size and `n_threads` alone, and the parts are summed in order.
So the bits of a result do not depend on how many threads really ran, or when.
"""

import os

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.string cimport memcpy


cdef extern from "simd/simd.h":
    const Simd *simd_supported(int rank)

cdef extern from "threads.h" nogil:
    bint HAS_OPENMP
    int openmp_threads()
    bint room_for_threads(int count)
    bint threads_are_prompt(int count)
    double seconds_now()


has_openmp = HAS_OPENMP
simd = simd_supported(0)

cdef bint forked = False


def _note_fork():
    # libgomp's threads do not survive a fork, and it would wait for them for ever.
    global forked
    forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


cdef int team(int parts) noexcept nogil:
    """How many threads should run `parts` parts."""
    if parts == 1 or forked or not room_for_threads(parts):
        return 1
    return parts if threads_are_prompt(parts) else 1


cdef void add_parts(const double *partial, int parts, Py_ssize_t size, double *out) noexcept nogil:
    cdef int part
    memcpy(out, partial, size * sizeof(double))
    for part in range(1, parts):
        simd.axpy(1, partial + part * size, out, size)


def default_threads():
    """OpenMP's own limit, which follows CPU affinity, OMP_NUM_THREADS and threadpoolctl."""
    return openmp_threads()


def instruction_sets():
    """The names of those this processor runs, best first."""
    names = []
    while simd_supported(len(names)) != NULL:
        names.append(simd_supported(len(names)).name.decode())
    return names


def use_instruction_set(name):
    """For tests and benchmarks; it must not be called while a solve runs."""
    global simd
    simd = simd_supported(instruction_sets().index(name))


def aligned_empty(Py_ssize_t size, dtype):
    """An array that starts on a cache line, where wide loads are twice as fast."""
    cdef Py_ssize_t length = size * np.dtype(dtype).itemsize
    raw = np.empty(length + 64, np.uint8)
    cdef unsigned char[::1] view = raw
    cdef Py_ssize_t skip = (64 - <size_t>&view[0] % 64) % 64
    return raw[skip:skip + length].view(dtype)


def dot(const double[::1] a, const double[::1] b):
    """a . b, without waking the threads of NumPy's BLAS."""
    if a.shape[0] != b.shape[0]:
        raise ValueError("the vectors differ in length")
    return simd.dot(&a[0], &b[0], a.shape[0]) if a.shape[0] else 0.0


cdef class Clock:
    """Times a solve, and lets compiled loops notice Ctrl-C and the time limit."""

    def __init__(self, limit=None):
        self.started = self.last_signal_check = seconds_now()
        self.limit = INFINITY if limit is None else limit

    def elapsed(self):
        return seconds_now() - self.started

    def expired(self):
        return self.poll() == 1

    cdef int poll(self) except -1 nogil:
        """1 once time is up. Raises what a signal handler raises."""
        cdef double now = seconds_now()
        if now - self.last_signal_check > 0.05:
            self.last_signal_check = now
            with gil:
                PyErr_CheckSignals()
        return now - self.started >= self.limit
