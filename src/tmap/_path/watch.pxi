# The coordinates that are not members: whether they are optimal at zero, and which come next.

cdef double NEAREST_WATCH = 0.97  # of its penalty, past which a gradient is always computed
cdef double PLAUSIBLE = 0.5  # the share of its penalty below which a gradient is of no interest

cdef double UNDERFLOW = 1e-150  # below which a norm may have been lost

cdef struct Candidate:
    double score  # its gradient over its penalty
    double gradient, rise  # the second since the point before, or zero if that is not known
    int64_t coordinate


cdef void bring_forward(Candidate *listed, Py_ssize_t size, Py_ssize_t count) noexcept nogil:
    """Put the best `count` first, by Hoare's selection."""
    cdef Py_ssize_t low = 0, high = size - 1, i, j
    cdef double pivot
    while low < high and count < size:
        pivot, i, j = listed[(low + high) // 2].score, low, high
        while i <= j:
            while listed[i].score > pivot:
                i += 1
            while listed[j].score < pivot:
                j -= 1
            if i <= j:
                listed[i], listed[j] = listed[j], listed[i]
                i, j = i + 1, j - 1
        if j < count:
            low = i
        if count < i:
            high = j


cdef class Watch:
    """Keeps a bound on every gradient entry, and reads a column only if that nears its penalty.

    An entry is a'r. If r = alpha * r0 + d, Cauchy-Schwarz puts it within
    spread * ||d|| + |mean * sum(d)| of alpha * a'r0, in norms under the rows' weights.
    """

    cdef Members members
    cdef DataSurface surface
    cdef Matrix whole
    cdef double scatter_cost
    cdef int64_t point  # counts those surveyed
    # By feature, each over its least penalty weight. No gamma above its pressure can free it.
    cdef double[::1] pressures, spreads, means
    cdef int64_t[::1] read, read_at
    cdef double[::1] gradient, earlier  # by coordinate: when last read, and at the point before
    cdef double violation  # at the last survey, as a result reports it
    cdef Candidate *candidates
    cdef Py_ssize_t n_candidates
    cdef Scratch products, listed
    cdef bint bounded
    cdef double[::1] old_slopes, inverse_weights
    cdef double root_weight, length, total  # the last two are of d, in the class where it is most

    def __init__(self, DataSurface surface, Matrix whole):
        self.members, self.surface, self.whole = surface.members, surface, whole
        self.gradient, self.earlier = np.empty((2, whole.n * surface.classes))
        self.read, self.read_at = np.full((2, whole.n), -1, np.int64)
        self.products, self.listed, self.scatter_cost = Scratch(), Scratch(), whole.scatter_cost
        self.pressures, self.length = np.full(whole.n, INFINITY), INFINITY
        weights = self.members.whole.table[:, 0]
        weights = np.where(weights > 0, weights, 1)  # the others are members, or cannot move
        if len(weights) > whole.n:
            weights = weights.reshape(whole.n, -1).min(axis=1)
        self.spreads = np.add(self.members.all_spreads, UNDERFLOW) / weights
        self.means = np.abs(self.members.all_means) / weights
        self.bounded = _cost.bounds_pay(whole.product_cost, whole.m, whole.scatter_cost)
        if self.bounded:
            weights = np.asarray(surface.loss.weight)
            self.root_weight = sqrt(weights.sum())
            self.inverse_weights = np.divide(1, weights, np.zeros(whole.m), where=weights > 0)
            self.old_slopes = np.zeros(len(surface.slopes))

    cdef void take_back(self, Py_ssize_t coordinate) noexcept nogil:
        """One that is no longer a member."""
        self.pressures[coordinate // self.members.classes] = INFINITY

    cdef double drift(self) noexcept nogil:
        """Measure d, and return |alpha|."""
        cdef Py_ssize_t c, i, m = self.surface.m
        cdef const double *inverse = &self.inverse_weights[0]
        cdef const double *slopes = &self.surface.slopes[0]
        cdef double *old = &self.old_slopes[0]
        cdef double *d = &self.surface.z[0]  # which is not needed again
        cdef double along = 0, length = 0, alpha, total
        for c in range(self.surface.classes):
            for i in range(m):
                d[i] = inverse[i] * old[c * m + i]
            along += simd.dot(d, slopes + c * m, m)
            length += simd.dot(d, old + c * m, m)
        alpha = along / length if length > 0 else 0
        self.length = self.total = 0
        for c in range(self.surface.classes):
            total = 0
            for i in range(m):
                d[i] = slopes[c * m + i] - alpha * old[c * m + i]
                total += d[i]
            self.length = max(self.length, sqrt(simd.f64.squares(d, m, 0, inverse)))
            self.total = max(self.total, fabs(total))
        self.length = self.root_weight * (self.length + UNDERFLOW)
        memcpy(old, slopes, 8 * m * self.surface.classes)
        return fabs(alpha)

    cdef void widen_bounds(self, bint moved_on) noexcept nogil:
        cdef Py_ssize_t j
        cdef double alpha = self.drift() if self.bounded else 0
        cdef double length = self.length, total = self.total
        cdef double *pressures = &self.pressures[0]
        cdef const double *spreads = &self.spreads[0]
        cdef const double *means = &self.means[0]
        self.point += moved_on
        for j in range(self.pressures.shape[0]):
            pressures[j] = alpha * pressures[j] + spreads[j] * length + means[j] * total

    cdef double survey(self, double gamma, double level, bint moved_on) except -1 nogil:
        """Measure every entry that may reach `level`, at the point last evaluated.

        Lists the candidates, and returns the worst score at gamma, centred or not.
        """
        cdef Py_ssize_t j, n = self.whole.n, count = 0
        cdef const double *pressures = &self.pressures[0]
        cdef int64_t *read = &self.read[0]
        self.widen_bounds(moved_on)
        for j in range(n):
            read[count] = j
            count += not pressures[j] < level
        count = self.with_outsiders(count)
        if count and count * self.scatter_cost > n:
            for j in range(n):
                read[j] = j
            count = n
        return self.measure(count, gamma)

    cdef Py_ssize_t with_outsiders(self, Py_ssize_t count) noexcept nogil:
        """Keep those of the features to be read that are not members in every class."""
        cdef Py_ssize_t c, j, kept = 0, classes = self.members.classes
        for j in range(count):
            for c in range(classes):
                if not self.members.present[self.read[j] * classes + c]:
                    self.read[kept] = self.read[j]
                    kept += 1
                    break
        return kept

    cdef const double *read_products(self, Py_ssize_t count) except NULL nogil:
        """Of the slopes with the first `count` features that are to be read."""
        cdef Py_ssize_t classes = self.members.classes
        cdef double *products = <double *>self.products.reserve(8 * count * classes)
        if count:
            self.whole.adjoint_many(
                &self.read[0], count, &self.surface.slopes[0], classes, products
            )
        return products

    cdef double measure(self, Py_ssize_t count, double gamma) except -1 nogil:
        """Of the first `count` features that are to be read."""
        cdef Py_ssize_t c, j, i, feature, classes = self.members.classes, listed = 0
        cdef const double *products = self.read_products(count)
        cdef const double *sums = self.members.g
        cdef const double *row
        cdef double g, centred, level, pressure, worst = 0
        cdef int64_t age
        self.candidates = <Candidate *>self.listed.reserve(count * classes * sizeof(Candidate))
        self.violation = 0
        for j in range(count):
            feature, pressure = self.read[j], 0
            age, self.read_at[feature] = self.point - self.read_at[feature], self.point
            for c in range(classes):
                i = feature * classes + c
                g = products[j * classes + c] + self.members.all_shifts[feature] * sums[c]
                if age:
                    self.earlier[i] = self.gradient[i] if age == 1 else g
                self.gradient[i], row = g, self.members.whole.rows + i * self.members.whole.stride
                if self.members.present[i] or row[0] == 0:
                    continue
                level = fabs(g) / row[0]
                pressure = max(pressure, level)
                if level < PLAUSIBLE * gamma:
                    continue
                if not isfinite(g):
                    return INFINITY
                if row[3 if g < 0 else 2] == 0:  # a bound holds it
                    continue
                self.violation = max(self.violation, level / gamma - 1)
                centred = g - self.members.centred * self.members.all_means[feature] * sums[c]
                level = max(level, fabs(centred) / row[0]) / gamma
                self.candidates[listed] = Candidate(level, g, g - self.earlier[i], i)
                worst, listed = max(worst, level), listed + 1
            self.pressures[feature] = pressure
        self.n_candidates = listed
        return worst

    cdef void foresee(self, double gamma, double ahead) noexcept nogil:
        """Score the candidates at this gamma, which is `ahead` times the last step further on."""
        cdef Py_ssize_t j
        cdef Candidate *one
        for j in range(self.n_candidates):
            one = self.candidates + j
            one.score = fabs(one.gradient + ahead * one.rise) / (gamma * self.weight_of(one))

    cdef double weight_of(self, const Candidate *candidate) noexcept nogil:
        return terms_of(self.members.whole, candidate.coordinate).l1

    cdef Py_ssize_t size_of(self, const Candidate *candidate) noexcept nogil:
        return 1

    cdef Py_ssize_t reaching(self, double score) noexcept nogil:
        """How many coordinates do."""
        cdef Py_ssize_t j, count = 0
        for j in range(self.n_candidates):
            if self.candidates[j].score >= score:
                count += self.size_of(self.candidates + j)
        return count

    cdef int admit(self, Py_ssize_t count) except -1 nogil:
        """The best candidates, until there are so many more members."""
        cdef Py_ssize_t j
        bring_forward(self.candidates, self.n_candidates, count)
        for j in range(min(count, self.n_candidates)):
            self.members.admit(self.candidates[j].coordinate, self.candidates[j].gradient)
        return 0
