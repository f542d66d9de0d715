"""Gram matrices of sparse columns, from the pairs of entries that share a row."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memset

from tmap._matrix.packed cimport Packed, exact_at
from tmap._matrix.row_blocks cimport GramColumns, GramRows, RowBlockMatrix
from tmap._runtime.native cimport Clock, Segment, share, simd, team

from tmap._runtime import cost as _cost

cdef double ENTRY_PAIR = _cost.ENTRY_PAIR, SORTED_ENTRY = _cost.SORTED_ENTRY

cdef struct RowEntry:
    int32_t position, owner
    double value

cdef struct Pairing:
    # One part's job and work space.
    const GramColumns *chosen
    Py_ssize_t start
    double *out
    double *sums  # each column against each class's column of ones
    double *factors  # by class
    uint8_t *wanted  # the rows that a new column has an entry in
    int64_t *ends  # of the rows among `entries`
    RowEntry *entries


cdef class PairedRows(GramRows):
    """`GramRows` for a `Packed` matrix. It falls back on dense panels where they cost less."""

    cdef double pairs_cost(
        self, Packed matrix, const GramColumns *chosen, Py_ssize_t start
    ) noexcept nogil:
        cdef Py_ssize_t j
        cdef double old = 0, entries = 0
        for j in range(chosen.ones, chosen.count):
            entries += matrix.counts[chosen.columns[j]]
            old = entries if j < start else old
        return (
            ENTRY_PAIR * (entries * entries - old * old) / (2 * self.m)
            + (SORTED_ENTRY + 0.3 * self.classes) * (entries + self.m * self.classes)
            + 2. * (chosen.count - start) * chosen.count
        )

    cdef double cost(
        self, RowBlockMatrix matrix, const GramColumns *chosen, Py_ssize_t start, bint single
    ) noexcept nogil:
        return min(
            self.pairs_cost(<Packed>matrix, chosen, start),
            GramRows.cost(self, matrix, chosen, start, single),
        )

    cdef int fill(
        self, RowBlockMatrix matrix, const GramColumns *chosen, Py_ssize_t start, bint single,
        double *out, Clock clock,
    ) except -1 nogil:
        cdef double cost = self.pairs_cost(<Packed>matrix, chosen, start)
        if cost > GramRows.cost(self, matrix, chosen, start, single):
            return GramRows.fill(self, matrix, chosen, start, single, out, clock)
        cdef Py_ssize_t size = (chosen.count - start) * chosen.count
        cdef Py_ssize_t sums = chosen.count * self.classes, height = (<Packed>matrix).height
        # Each part has sums of its own, which must not outweigh its work.
        cdef int part, parts = min(matrix.block_parts(cost), <int>min(1 + cost / (3 * size), 1e3))
        cdef Py_ssize_t stretch = sums + self.classes + 2 * height + 8
        stretch += 2 * fullest_block(<Packed>matrix, chosen)
        cdef Pairing *jobs = <Pairing *>self.lists.reserve(parts * sizeof(Pairing))
        cdef double *space = <double *>self.space.reserve(8 * (parts * (stretch + size) - size))
        for part in range(parts):
            jobs[part].chosen, jobs[part].start = chosen, start
            jobs[part].out = space + stretch if part else out
            jobs[part].sums, jobs[part].factors = space, space + sums
            jobs[part].ends = <int64_t *>(jobs[part].factors + self.classes)
            jobs[part].entries = <RowEntry *>(jobs[part].ends + 2 * height + 2)
            jobs[part].wanted = <uint8_t *>(jobs[part].ends + height + 1)
            space += stretch + (size if part else 0)
        for part in prange(parts, num_threads=team(parts, matrix.threads), schedule="static"):
            self.add_blocks(<Packed>matrix, jobs + part, parts, part)
        for part in range(1, parts):
            simd.axpy(1, jobs[part].out, out, size)
            simd.axpy(1, jobs[part].sums, jobs[0].sums, sums)
        self.centre(jobs)
        return False

    cdef void add_blocks(self, Packed matrix, Pairing *job, int parts, int part) noexcept nogil:
        cdef Py_ssize_t block, i, top, first, count = job.chosen.count
        cdef Py_ssize_t last = share(matrix.blocks, parts, part + 1)
        memset(job.out, 0, 8 * (count - job.start) * count)
        memset(job.sums, 0, 8 * count * self.classes)
        for block in range(share(matrix.blocks, parts, part), last):
            sort_by_row(matrix, block, job)
            top, first = block * matrix.height, 0
            for i in range(min(matrix.height, self.m - top)):
                if not job.wanted[i]:
                    continue
                if self.classes == 1:
                    self.add_row(job, top + i, job.entries + first, job.ends[i] - first)
                else:
                    self.add_coupled_row(job, top + i, job.entries + first, job.ends[i] - first)
                first = job.ends[i]

    cdef void add_row(
        self, Pairing *job, Py_ssize_t row, const RowEntry *entries, Py_ssize_t count
    ) noexcept nogil:
        cdef Py_ssize_t a, b
        cdef double factor, weight = self.roots[row] * self.roots[row]
        cdef double *out
        job.sums[0] += weight
        for a in range(count if weight else 0):
            factor = weight * entries[a].value
            job.sums[entries[a].position] += factor
            if entries[a].position >= job.start:
                out = job.out + (entries[a].position - job.start) * job.chosen.count
                for b in range(a + 1):
                    out[entries[b].position] += factor * entries[b].value

    cdef void add_coupled_row(
        self, Pairing *job, Py_ssize_t row, const RowEntry *entries, Py_ssize_t count
    ) noexcept nogil:
        cdef Py_ssize_t a, b, c, classes = self.classes
        cdef RowEntry entry
        cdef double *out
        cdef double shared, root
        for a in range(-classes, count):
            entry = entries[a] if a >= 0 else RowEntry(a + classes, a + classes, 1)
            root = self.roots[entry.owner * self.m + row]
            shared = -entry.value * self.shared[entry.owner * self.m + row]
            for c in range(classes):
                job.factors[c] = shared * self.shared[c * self.m + row]
            job.factors[entry.owner] = entry.value * root * root
            for c in range(classes):
                job.sums[entry.position * classes + c] += job.factors[c]
            if entry.position >= job.start:
                out = job.out + (entry.position - job.start) * job.chosen.count
                for b in range(a + 1):
                    out[entries[b].position] += job.factors[entries[b].owner] * entries[b].value

    cdef void centre(self, Pairing *job) noexcept nogil:
        """Turn the sums of raw columns into those of the centred ones."""
        cdef const int64_t *owners = job.chosen.owners
        cdef const double *centres = job.chosen.centres
        cdef Py_ssize_t i, j, c, classes = self.classes
        cdef double *out
        for j in range(job.start):
            for c in range(classes):
                job.sums[j * classes + c] = job.chosen.known[j * job.chosen.stride + c]
                job.sums[j * classes + c] /= self.typical
                job.sums[j * classes + c] += centres[j] * job.sums[owners[j] * classes + c]
        for i in range(job.start, job.chosen.count):
            out = job.out + (i - job.start) * job.chosen.count
            for c in range(classes):
                job.factors[c] = job.sums[i * classes + c]
                job.factors[c] -= centres[i] * job.sums[owners[i] * classes + c]
                out[c] = self.typical * job.factors[c]
            for j in range(classes, i + 1):
                out[j] -= centres[i] * job.sums[j * classes + owners[i]]
                out[j] = self.typical * (out[j] - centres[j] * job.factors[owners[j]])


cdef Py_ssize_t fullest_block(Packed matrix, const GramColumns *chosen) noexcept nogil:
    cdef Py_ssize_t block, j, entries, most = 0
    for block in range(matrix.blocks):
        entries = 0
        for j in range(chosen.ones, chosen.count):
            entries += matrix.segments[block * matrix.n + chosen.columns[j]].size
        most = max(most, entries)
    return most


cdef void sort_by_row(Packed matrix, Py_ssize_t block, Pairing *job) noexcept nogil:
    cdef const GramColumns *chosen = job.chosen
    cdef const Segment *segments = matrix.segments + block * matrix.n
    cdef int64_t *ends = job.ends
    cdef Py_ssize_t i, j
    cdef Segment s
    cdef RowEntry entry
    cdef uint8_t *wanted = job.wanted
    memset(ends, 0, 8 * (matrix.height + 1))
    memset(wanted, job.start == 0, matrix.height)
    for j in range(job.start, chosen.count if job.start else 0):
        s = segments[chosen.columns[j]]
        for i in range(s.size):
            wanted[s.rows[i]] = True
    for j in range(chosen.ones, chosen.count):
        s = segments[chosen.columns[j]]
        for i in range(s.size):
            ends[s.rows[i] + 1] += 1
    for i in range(matrix.height):
        ends[i + 1] = ends[i] + wanted[i] * ends[i + 1]
    for j in range(chosen.ones, chosen.count):
        s, entry = segments[chosen.columns[j]], RowEntry(j, chosen.owners[j], 1)
        for i in range(s.size):
            if wanted[s.rows[i]]:
                entry.value = exact_at(s, matrix.single, i) if s.rounded else 1
                job.entries[ends[s.rows[i]]] = entry
                ends[s.rows[i]] += 1
