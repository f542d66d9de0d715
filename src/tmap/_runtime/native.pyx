"""What every kernel shares: the thread count, the instruction set and the clock.

A job is cut into parts by its size and `n_threads` alone, and the parts are summed in order.
So the bits of a result do not depend on how many threads really ran, or when.
"""

import os
import re
import sys

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.math cimport INFINITY
from libc.string cimport memcpy


cdef extern from "simd/simd.h":
    const Simd *simd_supported(int rank)

cdef extern from "threads.h" nogil:
    bint HAS_OPENMP
    int openmp_threads()
    bint loaded_before_openmp(const char *path)
    void unbind_caller()
    bint start_team(int count, size_t stack_size)
    bint threads_are_prompt(int count)

cdef extern from "system.h" nogil:
    double seconds_now()
    size_t default_stack_size()
    void call_in_forked_child(void (*function)() noexcept nogil)

cdef enum:
    LARGE = 1 << 21  # bytes of work space
    PF_FORKNOEXEC = 0x40  # Linux's flag for a process that was forked and has not called exec


def _inherited_openmp():
    """Whether this is a forked child in which OpenMP was loaded before tmap."""
    try:
        with open("/proc/self/stat", "rb") as stat:
            flags = int(stat.read().rpartition(b")")[2].split()[6])
    except (OSError, IndexError, ValueError):
        return False
    if not flags & PF_FORKNOEXEC:
        return False
    for name, module in sys.modules.copy().items():
        if name.startswith("tmap.") and getattr(module, "__file__", None):
            if loaded_before_openmp(os.fsencode(module.__file__)):
                return False
    return True


def _stack_size():
    """An upper bound on the bytes of an OpenMP thread's stack, which OpenMP does not report."""
    sizes = [default_stack_size()]
    for name in ("OMP_STACKSIZE", "OMP_STACKSIZE_ALL", "GOMP_STACKSIZE"):
        setting = os.environ.get(name, "").lower()
        if given := re.fullmatch(r"\s*\+?([0-9]+)\s*([bkmg]?)\s*", setting):
            sizes.append(int(given[1]) << 10 * "bkmg".index(given[2] or "k"))
    return min(max(sizes), sys.maxsize)


if HAS_OPENMP and sys.platform in ("darwin", "win32"):
    # LLVM's OpenMP ends a process that has started another copy, and many wheels bring one.
    os.environ.setdefault("KMP_DUPLICATE_LIB_OK", "True")

has_openmp = HAS_OPENMP
simd = simd_supported(0)

cdef size_t stack_size = _stack_size()
# libgomp's threads do not survive a fork, and it would wait for them for ever.
cdef bint forked = _inherited_openmp()


cdef void note_fork() noexcept nogil:
    global forked
    forked = True


call_in_forked_child(note_fork)


cdef int team(int parts, int threads) noexcept nogil:
    """How many threads should run a job of `parts` parts: all of a solve's, or one.

    libgomp would end the threads that a smaller team left out. It also starts new ones for each
    team inside another, even inside a team of one, so only the outermost loop may have several.
    """
    unbind_caller()
    if parts == 1 or forked or not HAS_OPENMP or not start_team(threads, stack_size):
        return 1
    return threads if threads_are_prompt(threads) else 1


cdef void add_parts(const double *partial, int parts, Py_ssize_t size, double *out) noexcept nogil:
    cdef int part
    memcpy(out, partial, size * sizeof(double))
    for part in range(1, parts):
        simd.axpy(1, partial + part * size, out, size)


def default_threads():
    """OpenMP's own limit, which follows CPU affinity, OMP_NUM_THREADS and threadpoolctl."""
    return openmp_threads()


def unbind_thread():
    """Frees a new thread from the one core that it inherits under OMP_PROC_BIND."""
    unbind_caller()


def instruction_sets():
    """The names of the instruction sets that this processor runs, best first."""
    names = []
    while simd_supported(len(names)) != NULL:
        names.append(simd_supported(len(names)).name.decode())
    return names


def use_instruction_set(name):
    """Switch the vector loops, for tests and benchmarks. No solve may be running."""
    global simd
    simd = simd_supported(instruction_sets().index(name))


def aligned_empty(Py_ssize_t size, dtype):
    """An array that starts on a cache line, where wide loads are twice as fast."""
    raw = np.empty(size + 64, dtype)
    cdef Py_ssize_t skip = (64 - <size_t>address_of(raw) % 64) % 64 // <Py_ssize_t>raw.itemsize
    return raw[skip:skip + size]


cdef copied(const double *values, Py_ssize_t size):
    """As an array."""
    array = np.empty(size)
    memcpy(address_of(array), values, 8 * size)
    return array


def dot(const double[::1] a, const double[::1] b):
    """a . b, without waking the threads of NumPy's BLAS."""
    if a.shape[0] != b.shape[0]:
        raise ValueError("the vectors differ in length")
    return simd.dot(&a[0], &b[0], a.shape[0]) if a.shape[0] else 0.0


def add_exactly(double[::1] high, double[::1] low, const double[::1] terms):
    """high += terms, and `low` gathers what that rounds away."""
    cdef Py_ssize_t i
    if not high.shape[0] == low.shape[0] == terms.shape[0]:
        raise ValueError("the vectors differ in length")
    with nogil:
        for i in range(high.shape[0]):
            add_with_error(&high[i], &low[i], terms[i])


cdef class Clock:
    """Times a solve, and lets compiled loops notice Ctrl-C and the time limit."""

    def __init__(self, limit=None):
        self.started = self.last_signal_check = seconds_now()
        self.limit = INFINITY if limit is None else limit

    def elapsed(self):
        return seconds_now() - self.started

    def expired(self):
        return self.poll() == 1

    def stop(self):
        """Makes time run out. Any thread may call it."""
        self.limit = -INFINITY

    cdef int poll(self) except -1 nogil:
        """1 once time is up. Raises what a signal handler raises."""
        cdef double now = seconds_now()
        if now - self.last_signal_check > 0.05:
            self.last_signal_check = now
            with gil:
                PyErr_CheckSignals()
        return now - self.started >= self.limit


cdef class Scratch:
    """Aligned work space. Only a large one takes the GIL to grow: NumPy gives it huge pages."""

    def __dealloc__(self):
        PyMem_RawFree(self.small)

    cdef void *reserve(self, Py_ssize_t nbytes) except NULL nogil:
        """Growing loses what it held."""
        if nbytes >= self.nbytes:
            if self.nbytes >= LARGE:
                with gil:
                    self.large, self.nbytes = None, 0
            self.grow(nbytes, 0)
        return self.start

    cdef void *extend(self, Py_ssize_t nbytes) except NULL nogil:
        """Growing keeps what it held."""
        if nbytes >= self.nbytes:
            self.grow(nbytes, self.nbytes)
        return self.start

    cdef int grow(self, Py_ssize_t nbytes, Py_ssize_t kept) except -1 nogil:
        cdef void *old = self.small
        nbytes += nbytes // 2 + 256
        if nbytes < LARGE:
            if (small := PyMem_RawMalloc(nbytes + 64)) == NULL:
                raise MemoryError
            self.small, self.start = small, aligned_copy(small, self.start, kept)
        else:
            with gil:
                large = np.empty(nbytes + 64, np.uint8)
                self.small, self.start = NULL, aligned_copy(address_of(large), self.start, kept)
                self.large = large
        self.nbytes = nbytes
        PyMem_RawFree(old)
        return 0


cdef void *aligned_copy(void *block, const void *source, Py_ssize_t nbytes) noexcept nogil:
    block = <char *>block + (64 - <size_t>block % 64) % 64
    return memcpy(block, source, nbytes) if nbytes else block


PANEL = SIMD_PANEL  # sparse columns that one sweep multiplies with the others
