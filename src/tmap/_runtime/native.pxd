from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t


cdef extern from "simd/simd.h" nogil:
    enum:
        SIMD_BLOCK
        SIMD_PANEL
        SIMD_LANES
        DOUBLES
        FLOATS

    ctypedef struct Segment:
        const uint16_t *rows
        const float *rounded
        const void *exact
        int64_t size

    ctypedef struct DenseLoops:
        void (*dots)(
            const void **, Py_ssize_t, Py_ssize_t, Py_ssize_t, const double *, double *, double **
        ) noexcept nogil
        void (*combine)(
            const void **, Py_ssize_t, Py_ssize_t, Py_ssize_t, const double *, bint, double *,
            double **,
        ) noexcept nogil
        void (*dots_many)(
            const void **, Py_ssize_t, Py_ssize_t, Py_ssize_t, const double *, Py_ssize_t,
            Py_ssize_t, double *,
        ) noexcept nogil
        bint (*narrow)(const void *, Py_ssize_t, int, uint8_t *) noexcept nogil
        double (*squares)(const void *, Py_ssize_t, double, const double *) noexcept nogil
        Py_ssize_t (*differ)(
            const void *, Py_ssize_t, const double *, int, int32_t *, double *
        ) noexcept nogil
        void (*load)(const void *, Py_ssize_t, double, const double *, bint, void *) noexcept nogil
        void (*products)(
            const void *, Py_ssize_t, const void *, Py_ssize_t, Py_ssize_t, Py_ssize_t,
            double, double *, Py_ssize_t,
        ) noexcept nogil

    ctypedef struct Simd:
        const char *name
        DenseLoops f32
        DenseLoops f64
        DenseLoops i8
        DenseLoops u8
        double (*dot)(const double *, const double *, Py_ssize_t) noexcept nogil
        void (*axpy)(double, const double *, double *, Py_ssize_t) noexcept nogil
        void (*solve_block)(const double *, double *, Py_ssize_t, Py_ssize_t) noexcept nogil
        void (*wide_combine)(
            const Segment *, const int64_t *, Py_ssize_t, int, const double *, double *
        ) noexcept nogil
        void (*wide_dots)(
            const Segment *, const int64_t *, Py_ssize_t, int, const double *, double *
        ) noexcept nogil
        void (*wide_dots_many)(
            const Segment *, const int64_t *, Py_ssize_t, int, const double *, Py_ssize_t,
            Py_ssize_t, double *,
        ) noexcept nogil
        void (*segments_combine)(
            const Segment *, Py_ssize_t, const double *, double, float *
        ) noexcept nogil
        void (*segments_dots)(
            const Segment *, Py_ssize_t, const float *, double *, double *
        ) noexcept nogil
        void (*weigh)(const float *, const float *, Py_ssize_t, float *, double *) noexcept nogil
        void (*segment_panel)(const Segment *, const float *, double *) noexcept nogil
        void (*exp)(const double *, Py_ssize_t, double *, double *) noexcept nogil
        void (*log1p)(const double *, Py_ssize_t, double *) noexcept nogil


cdef const Simd *simd

cdef copied(const double *values, Py_ssize_t size)
cdef int team(int parts, int threads) noexcept nogil
cdef void add_parts(const double *partial, int parts, Py_ssize_t size, double *out) noexcept nogil


cdef inline void *address_of(array) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef void *start = view.buf
    PyBuffer_Release(&view)
    return start


cdef inline void add_with_error(double *high, double *low, double term) noexcept nogil:
    """high += term, and `low` gathers what that rounds away. Long double may be no wider."""
    cdef double total = high[0] + term
    cdef double taken = total - high[0]
    low[0] += (high[0] - (total - taken)) + (term - taken)
    high[0] = total


cdef inline int parts_for(double entries, int threads) noexcept nogil:
    """How many parts to cut a job into. Each must outweigh the cost of waking a thread."""
    return <int>max(1.0, min(<double>threads, entries / 40000))


cdef inline Py_ssize_t share(Py_ssize_t size, int parts, int part) noexcept nogil:
    """The index at which `part` begins, when `size` items are cut into `parts`."""
    return size * part // parts


cdef class Clock:
    cdef double started, limit, last_signal_check
    cdef int poll(self) except -1 nogil


cdef class Scratch:
    cdef object large
    cdef void *small
    cdef void *start
    cdef Py_ssize_t nbytes
    cdef void *reserve(self, Py_ssize_t nbytes) except NULL nogil
    cdef void *extend(self, Py_ssize_t nbytes) except NULL nogil
    cdef int grow(self, Py_ssize_t nbytes, Py_ssize_t kept) except -1 nogil
