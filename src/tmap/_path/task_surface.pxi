# Least squares on several targets at once. Its members come in whole rows of x, so that position
# j is class j % classes of the feature at j // classes, and the intercepts are the first such row.


cdef class TaskSurface(RowSurface):
    cdef Scratch listed, block

    def __init__(self, Members members, design, RowLoss loss, offset):
        super().__init__(members, design, loss, offset)
        self.listed, self.block, self.coupled = Scratch(), Scratch(), 1

    cdef int follow_members(self) except -1 nogil:
        cdef Py_ssize_t j, count = self.members.size // self.classes
        if not DataSurface.follow_members(self):
            return False
        cdef int64_t *slots = <int64_t *>self.listed.reserve(3 * 8 * count)
        cdef double *centres = <double *>(slots + 2 * count)
        for j in range(count):
            slots[j], slots[count + j] = self.columns.slots[j * self.classes], 0
            centres[j] = self.members.means[j * self.classes]
            centres[j] += self.members.field(LIFT)[j * self.classes]
        with gil:
            self.product_cost = min(self.cost, _cost.repeated_product(count, self.classes))
        return True

    cdef Chosen features(self) noexcept nogil:
        cdef Py_ssize_t count = self.members.size // self.classes
        cdef int64_t *slots = <int64_t *>self.listed.start
        return Chosen(slots, slots + count, <double *>(slots + 2 * count), count, 1, NULL, 0)

    cdef int fix_curvature(self) except -1 nogil:
        self.rows.weigh(&self.curvatures[0], NULL)
        return 0

    cdef double gram_cost(self, Py_ssize_t start, bint precise) noexcept nogil:
        cdef Chosen chosen = self.features()
        cdef double copies = (self.members.size - start) * self.members.size
        return self.rows.cost(self.columns.matrix, &chosen, start // self.classes, False) + copies

    cdef int gram(self, GramSolver known, bint precise, double *out, Clock clock) except -1 nogil:
        cdef Chosen chosen = self.features()
        cdef Py_ssize_t i, j, size = self.members.size, tasks = self.classes
        cdef Py_ssize_t start = known.size // tasks
        cdef double *block = <double *>self.block.reserve(8 * (chosen.count - start) * chosen.count)
        chosen.known, chosen.stride = &known.gram[0, 0], tasks * known.gram.shape[1]
        self.rows.fill(self.columns.matrix, &chosen, start, False, block, clock)
        memset(out, 0, 8 * (size - known.size) * size)
        for i in range(known.size, size):
            for j in range(i // tasks + 1):
                out[j * tasks + i % tasks] = block[(i // tasks - start) * chosen.count + j]
            out += size
        return False

    cdef RowWeights row_weights(self):
        return (<RowLoss>self.loss).row_weights(self.loss.weight.base, self.members.centred)
