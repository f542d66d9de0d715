# Gram matrices from dense panels, which any Tiled matrix can write out.

cdef enum:
    PANEL_BYTES = 4 * PANEL_ROWS
    TILE = 120  # panel columns that fit the L2 cache


cdef double LEAST_SCALE = 1e-9  # of a row: below it float32 products are subnormal, and slow

cdef struct Job:
    Chosen chosen
    const double *scales
    Py_ssize_t start, height
    bint single
    int threads


cdef class Panels:
    def __init__(self, threads):
        self.threads, self.panels, self.copies = threads, Scratch(), Scratch()

    cdef int gram(
        self, Tiled matrix, const Chosen *chosen, const double *scales, Py_ssize_t start,
        bint single, double *out, Clock clock,
    ) except -1 nogil:
        """Add rows `start:` of the columns' Gram matrix to `out`, at least up to the diagonal.

        `scales` multiplies the rows. It holds a vector for each owner.
        """
        cdef Py_ssize_t m = matrix.m, n = chosen.count, size = (n - start) * n, row = 0, rows
        cdef Job job = Job(
            chosen[0], scales, start, PANEL_BYTES // (4 if single else 8), single, self.threads
        )
        # Threads with rows of their own never wait for each other, but each needs its own sums.
        cdef int part, parts = parts_for(<double>m * n * (1 + (n - start) / 32.), self.threads)
        cdef int copies = parts if size <= 400 * 400 and m > job.height else 1
        cdef char *panels = <char *>self.panels.reserve(copies * n * PANEL_BYTES)
        cdef double *sums = <double *>self.copies.reserve((copies - 1) * size * sizeof(double))
        cdef Py_ssize_t between_polls = job.height * copies * (1 + 4000000 // size)
        memset(sums, 0, (copies - 1) * size * sizeof(double))
        while row < m:
            rows = min(between_polls, m - row)
            if copies == 1:  # outside any prange, or each of its teams would be new threads
                add_rows(matrix, &job, row, row + rows, panels, out, parts)
            else:
                for part in prange(
                    copies, num_threads=team(copies, self.threads), schedule="static"
                ):
                    add_rows(
                        matrix, &job, row + share(rows, copies, part),
                        row + share(rows, copies, part + 1), panels + part * n * PANEL_BYTES,
                        sums + (part - 1) * size if part else out, 1,
                    )
            row += rows
            if clock.poll():
                break
        for part in range(1, copies):
            simd.axpy(1, sums + (part - 1) * size, out, size)
        return 0


cdef void add_rows(
    Tiled matrix, const Job *job, Py_ssize_t row, Py_ssize_t end, char *panel, double *out,
    int parts,
) noexcept nogil:
    cdef Py_ssize_t n = job.chosen.count, rows, padded, item = 4 if job.single else 8, j, tile
    cdef Py_ssize_t tiles = (n + TILE - 1) // TILE * ((n - job.start + 23) // 24)
    cdef int part
    while row < end:
        if job.scales[row] == 0 and not job.chosen.owners:  # as held-out or unsampled rows have
            row += 1
            continue
        rows = min(job.height, end - row)
        padded = (rows * item + 63) // 64 * 64 // item
        for j in range(n if padded > rows else 0):
            memset(panel + j * PANEL_BYTES + rows * item, 0, (padded - rows) * item)
        if parts == 1:  # even a team of one costs a system call
            load(matrix, job, row, rows, 0, n, panel)
            for tile in range(tiles):
                multiply(job, tile, panel, padded, out)
        else:
            for part in prange(parts, num_threads=team(parts, job.threads), schedule="static"):
                load(
                    matrix, job, row, rows, share(n, parts, part), share(n, parts, part + 1), panel
                )
            for tile in prange(tiles, num_threads=team(parts, job.threads), schedule="dynamic"):
                multiply(job, tile, panel, padded, out)
        row += rows


cdef void load(
    Tiled matrix, const Job *job, Py_ssize_t row, Py_ssize_t rows, Py_ssize_t first,
    Py_ssize_t last, char *panel,
) noexcept nogil:
    cdef const Chosen *chosen = &job.chosen
    cdef const double *scale
    cdef Strip strip = Strip(NULL, 0, row, rows, NULL)
    cdef Py_ssize_t i
    cdef char *column
    while first < last:
        scale = job.scales + row + (chosen.owners[first] * matrix.m if chosen.owners else 0)
        strip.count = 1 if chosen.owners or first < chosen.ones else last - first
        column = panel + first * PANEL_BYTES
        if first >= chosen.ones:
            strip.columns = chosen.columns + first
            matrix.load(&strip, chosen.centres + first, scale, job.single, column, PANEL_BYTES)
        elif job.single:
            for i in range(rows):
                (<float *>column)[i] = scale[i]
        else:
            for i in range(rows):
                (<double *>column)[i] = scale[i]
        first += strip.count


cdef void multiply(
    const Job *job, Py_ssize_t tile, const char *panel, Py_ssize_t rows, double *out
) noexcept nogil:
    cdef const DenseLoops *loops = &simd.f32 if job.single else &simd.f64
    cdef Py_ssize_t n = job.chosen.count, down = (n - job.start + 23) // 24
    cdef Py_ssize_t j = tile // down * TILE, first = job.start + tile % down * 24
    cdef Py_ssize_t width = min(j + TILE, first + 24, n) - j
    if width > 0:
        loops.products(
            panel + first * PANEL_BYTES, min(24, n - first), panel + j * PANEL_BYTES, width,
            job.height, rows, 1, out + (first - job.start) * n + j, n,
        )
