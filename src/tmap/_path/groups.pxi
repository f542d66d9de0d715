# The members and the watch of a follower whose penalty is on groups, which come and go whole.


cdef class GroupMembers(Members):
    cdef const int64_t[::1] labels  # the group of each coordinate of the problem
    cdef int64_t[::1] places  # of those groups among the members; scratch for `regroup`

    def __init__(self, GroupPenalty whole, *arguments):
        self.labels, self.places = whole.grouping.labels(whole.count), np.full(whole.count, -1)
        super().__init__(whole, *arguments)

    cdef Penalty own_penalty(self, double gamma, table, units):
        members, starts = np.zeros((2, len(table) + 1), np.int64)
        grouping = Grouping(members, starts, np.ones(len(table)), self.whole.grouping.profile)
        return GroupPenalty(gamma, table, gamma, units, grouping)

    def watch(self, surface, whole):
        return GroupWatch(surface, whole)

    cdef int admit_with_group(self, Py_ssize_t coordinate) except -1 nogil:
        cdef Group group = group_of(<GroupPenalty>self.whole, self.labels[coordinate])
        cdef Py_ssize_t i
        for i in range(group.size):
            self.admit(group.members[i], 0)
        return 0

    cdef void regroup(self) noexcept nogil:
        """Number the groups as they first appear, after the intercepts."""
        cdef int64_t *starts = &(<GroupPenalty>self.penalty).starts[0]
        cdef int64_t *members = &(<GroupPenalty>self.penalty).members[0]
        cdef Py_ssize_t j, label, count = self.classes
        for j in range(count):
            starts[j + 1], members[j] = j + 1, j
        for j in range(self.classes, self.size):
            label = self.labels[self.coordinates[j]]
            if self.places[label] < 0:
                self.places[label] = starts[count]
                starts[count + 1] = starts[count] + group_of(<GroupPenalty>self.whole, label).size
                (<GroupPenalty>self.penalty).weights[count] = (
                    (<GroupPenalty>self.whole).weights[label]
                )
                count += 1
            members[self.places[label]] = j
            self.places[label] += 1
        for j in range(self.classes, self.size):
            self.places[self.labels[self.coordinates[j]]] = -1
        (<GroupPenalty>self.penalty).count = count

    cdef void take_penalty(self, double gamma, double l2) noexcept nogil:
        """A coordinate's unit is its even share of its group's."""
        cdef Py_ssize_t i, k
        cdef Group group
        Members.take_penalty(self, gamma, l2)
        self.regroup()
        for k in range((<GroupPenalty>self.penalty).count):
            group = group_of(<GroupPenalty>self.penalty, k)
            for i in range(group.size if group.unit else 0):
                self.field(UNIT)[group.members[i]] *= group.unit / gamma / sqrt(group.size)

    cdef double worst_violation(self, bint also_centred) noexcept nogil:
        cdef double *centred = self.field(CENTRED)
        memcpy(centred, self.g, 8 * self.size)
        self.centre_gradient(self.means, centred)
        if not isfinite(simd.dot(centred, self.field(UNIT), self.size)):
            return INFINITY
        cdef double worst = self.group_slopes(self.g, self.field(SLOPES))
        if also_centred and self.centred:
            return max(worst, self.group_slopes(centred, self.field(SLOPES)))
        return worst

    cdef double group_slopes(self, const double *g, double *out) noexcept nogil:
        """Returns the worst violation. The intercepts are left out."""
        cdef Py_ssize_t k
        cdef Group group
        cdef double worst = 0
        for k in range(self.classes, (<GroupPenalty>self.penalty).count):
            group = group_of(<GroupPenalty>self.penalty, k)
            worst = max(worst, (<GroupPenalty>self.penalty).slopes(group, self.x, g, True, out))
        return worst

    cdef void least_slopes(self, const double *x, const double *g, double *out) noexcept nogil:
        cdef Py_ssize_t j
        cdef double *ridged = self.field(CENTRED)
        for j in range(self.size):
            ridged[j] = g[j] + self.table[j, 1] * (x[j] - self.x[j])
        for j in range(self.classes):
            out[j] = self.centred * g[j]
        self.group_slopes(ridged, out)

    cdef double rise(self, const double *old_x) noexcept nogil:
        cdef Py_ssize_t j
        cdef double *step = self.field(SLOPES)
        for j in range(self.size):
            step[j] = self.x[j] - old_x[j]
        return (<GroupPenalty>self.penalty).rise(old_x, step)

    cdef double bending(self, const double *u, const double *v) noexcept nogil:
        return Members.bending(self, u, v) + (<GroupPenalty>self.penalty).bending(self.x, u, v)

    cdef void onto_face(self, const double *point, double *out) noexcept nogil:
        self.onto_face_of(self.x, point, out)

    cdef void slide(self, double *y, const double *end) noexcept nogil:
        memcpy(self.field(SLOPES), y, 8 * self.size)
        self.onto_face_of(self.field(SLOPES), end, y)

    cdef void onto_face_of(self, const double *x, const double *point, double *out) noexcept nogil:
        cdef Py_ssize_t i, j, k
        cdef Group group
        cdef bint at_zero
        for k in range((<GroupPenalty>self.penalty).count):
            group = group_of(<GroupPenalty>self.penalty, k)
            at_zero = group.unit and norm(<GroupPenalty>self.penalty, group, x) == 0
            for i in range(group.size):
                j = group.members[i]
                if at_zero or is_at_kink(x[j], own_terms(<GroupPenalty>self.penalty, j)):
                    out[j] = x[j]
                else:
                    out[j] = point[j]
        (<GroupPenalty>self.penalty).stop_at_kinks(x, out)

    cdef void mark_needed(self, double *g, double level) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef Group group
        cdef bint needed
        self.regroup()
        for k in range((<GroupPenalty>self.penalty).count):
            group, needed = group_of(<GroupPenalty>self.penalty, k), False
            for i in range(group.size):
                needed |= g[group.members[i]] == INFINITY
            needed = needed or not group.unit or (
                (<GroupPenalty>self.penalty).level(group, g) >= level
            )
            for i in range(group.size):
                g[group.members[i]] = needed


cdef class GroupWatch(Watch):
    """Its pressures, spreads, means and candidates go by group. A candidate's gradient is the
    gamma at which it would enter."""

    cdef void *penalty  # of the whole problem
    cdef int64_t[::1] doubtful, places  # groups; and by feature, zero if it is to be read
    cdef double[::1] levels, earlier_levels, spare
    cdef const double[::1] zeros

    def __init__(self, DataSurface surface, Matrix whole):
        super().__init__(surface, whole)
        cdef GroupPenalty penalty = self.members.whole
        self.penalty, grouping, classes = <void *>penalty, penalty.grouping, surface.classes
        scales = np.where(penalty.table[:, 0] > 0, penalty.table[:, 0], 1)

        def by_group(values):
            """The most that these parts of its gradient can add to a group's level."""
            parts = (np.repeat(values, classes) / scales)[grouping.members]
            lengths = np.hypot.reduceat(np.abs(parts), grouping.starts[:penalty.count])
            return lengths / (penalty.ratio * grouping.weights + 1 - penalty.ratio)

        self.spreads = by_group(np.add(self.members.all_spreads, UNDERFLOW))
        self.means = by_group(np.asarray(self.members.all_means))
        # Only an entry's size is bounded, and a sign constraint would hide it.
        self.bounded &= bool(np.all(np.isinf(penalty.table[:, 2]) == np.isinf(penalty.table[:, 3])))
        self.pressures, self.levels, self.earlier_levels = np.full((3, penalty.count), INFINITY)
        self.doubtful, self.read_at = np.full((2, penalty.count), -1, np.int64)
        self.places, self.spare = np.full(whole.n, -1, np.int64), np.empty(len(self.gradient))
        self.zeros = np.zeros(len(self.gradient))

    cdef void take_back(self, Py_ssize_t coordinate) noexcept nogil:
        self.pressures[(<GroupMembers>self.members).labels[coordinate]] = INFINITY

    cdef double survey(self, double gamma, double level, bint moved_on) except -1 nogil:
        cdef Py_ssize_t k, count = 0, groups = self.pressures.shape[0], features
        self.widen_bounds(moved_on)
        for k in range(groups):
            self.doubtful[count] = k
            count += not self.pressures[k] < level and self.is_outside(k)
        features = self.list_features(count)
        if features and features * self.scatter_cost > self.whole.n:
            count, features = 0, self.whole.n
            for k in range(groups):
                self.doubtful[count] = k
                count += self.is_outside(k)
            for k in range(features):
                self.read[k] = k
        self.read_gradient(features)
        return self.measure_groups(count, gamma)

    cdef inline bint is_outside(self, Py_ssize_t k) noexcept nogil:
        cdef Group group = group_of(<GroupPenalty>self.penalty, k)
        return group.unit and not self.members.present[group.members[0]]

    cdef Py_ssize_t list_features(self, Py_ssize_t count) noexcept nogil:
        """Those of the doubtful groups, in order. Returns how many."""
        cdef Py_ssize_t i, k, feature, row_end, features = 0
        cdef Group group
        for k in range(count):
            group, row_end = group_of(<GroupPenalty>self.penalty, self.doubtful[k]), 0
            for i in range(group.size):
                if group.members[i] >= row_end:  # which spares most divisions
                    feature = group.members[i] // self.members.classes
                    self.places[feature], row_end = 0, (feature + 1) * self.members.classes
        for i in range(self.whole.n):
            self.read[features] = i
            features, self.places[i] = features + (self.places[i] == 0), -1
        return features

    cdef int read_gradient(self, Py_ssize_t count) except -1 nogil:
        """On the first `count` features that are to be read. `earlier` gets its centred form."""
        cdef Py_ssize_t c, j, i, feature, classes = self.members.classes
        cdef const double *products = self.read_products(count)
        cdef double mean
        for j in range(count):
            feature = self.read[j]
            mean = self.members.centred * self.members.all_means[feature]
            for c in range(classes):
                i = feature * classes + c
                self.gradient[i] = products[j * classes + c]
                self.gradient[i] += self.members.all_shifts[feature] * self.members.g[c]
                self.earlier[i] = self.gradient[i] - mean * self.members.g[c]
        return 0

    cdef double measure_groups(self, Py_ssize_t count, double gamma) except -1 nogil:
        cdef Py_ssize_t j, k, listed = 0
        cdef Group group
        cdef double level, violation, worst = 0
        cdef int64_t age
        self.candidates = <Candidate *>self.listed.reserve(count * sizeof(Candidate))
        self.violation = 0
        for j in range(count):
            k = self.doubtful[j]
            group = group_of(<GroupPenalty>self.penalty, k)
            level = (<GroupPenalty>self.penalty).level(group, &self.gradient[0])
            age, self.read_at[k] = self.point - self.read_at[k], self.point
            if age:
                self.earlier_levels[k] = self.levels[k] if age == 1 else level
            self.levels[k] = self.pressures[k] = level
            if level < PLAUSIBLE * gamma:
                continue
            if not isfinite(level):
                return INFINITY
            violation = self.excess(group, &self.gradient[0], gamma) if level > gamma else 0
            self.violation = max(self.violation, violation)
            if self.members.centred:
                violation = max(violation, self.excess(group, &self.earlier[0], gamma))
            self.candidates[listed] = Candidate(
                max(level / gamma, 1 + violation if violation else 0), level,
                level - self.earlier_levels[k], k,
            )
            worst, listed = max(worst, 1 + violation), listed + 1
        self.n_candidates = listed
        return worst

    cdef double excess(self, Group group, const double *g, double gamma) noexcept nogil:
        """The violation of a group at zero. The whole penalty has a gamma of one."""
        cdef Py_ssize_t i
        cdef double *scaled = &self.spare[0]
        for i in range(group.size):
            scaled[group.members[i]] = g[group.members[i]] / gamma
        return (<GroupPenalty>self.penalty).slopes(group, &self.zeros[0], scaled, False, scaled)

    cdef double weight_of(self, const Candidate *candidate) noexcept nogil:
        return 1

    cdef Py_ssize_t size_of(self, const Candidate *candidate) noexcept nogil:
        return group_of(<GroupPenalty>self.penalty, candidate.coordinate).size

    cdef int admit(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i, j, best = min(count, self.n_candidates), end = self.members.size + count
        cdef Group group
        bring_forward(self.candidates, self.n_candidates, best)
        qsort(self.candidates, best, sizeof(Candidate), by_falling_score)
        for j in range(best):
            group = group_of(<GroupPenalty>self.penalty, self.candidates[j].coordinate)
            for i in range(group.size if self.members.size < end else 0):
                self.members.admit(group.members[i], self.gradient[group.members[i]])
        return 0


cdef int by_falling_score(const void *first, const void *second) noexcept nogil:
    cdef const Candidate *a = <const Candidate *>first
    cdef const Candidate *b = <const Candidate *>second
    if a.score == b.score:
        return 1 if a.coordinate > b.coordinate else -1
    return 1 if a.score < b.score else -1


def members_for(Penalty whole, *arguments):
    """The arguments are those of `Members`."""
    return (Members if whole.is_plain else GroupMembers)(whole, *arguments)
