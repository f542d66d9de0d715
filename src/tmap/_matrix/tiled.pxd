from tmap._matrix.matrix cimport Matrix


cdef enum:
    PANEL_ROWS = 784  # at most; six float32 columns fit the L1 cache, on odd counts of cache lines


cdef struct GramJob:
    const double *scale
    const double *centre
    Py_ssize_t start, height
    bint single


cdef class Tiled(Matrix):
    cdef void load(
        self, Py_ssize_t row, Py_ssize_t rows, Py_ssize_t first, Py_ssize_t last,
        const double *centre, const double *scale, bint single, char *out, Py_ssize_t stride,
    ) noexcept nogil
    cdef void add_gram(
        self, const GramJob *job, Py_ssize_t row, Py_ssize_t end, char *panel, double *out,
        int parts,
    ) noexcept nogil
