# Newton steps by CG, for members too many for a Gram matrix.

cdef double FORCING = 1e-2  # the share of kkt to which a first step is solved


cdef class CGMetric(Metric):
    cdef object newton
    cdef ClassHessian hessian
    cdef double caution  # the share of its diagonal that is added to the Hessian
    cdef double usual_steps  # for a point
    cdef Py_ssize_t steps, most_steps  # at this point

    def __init__(self, DataSurface surface, Clock clock):
        self.members, self.surface, self.clock = surface.members, surface, clock
        self.usual_steps, self.newton = _cost.FIRST_CG_STEPS, NewtonCG(clock)
        self.hessian = ClassHessian(surface) if surface.coupled > 1 else None

    cdef double step_cost(self) noexcept nogil:
        return (<DataSurface>self.surface).product_cost + MEMBER * self.members.size

    cdef double point_cost(self) noexcept nogil:
        cdef double rest = 3 * (self.surface.cost + MEMBER * self.members.size) + 10 * PYTHON_CALL
        return (self.usual_steps + 3) * self.step_cost() + rest

    cdef void end_point(self) noexcept nogil:
        if self.steps:
            self.usual_steps = 0.5 * (self.usual_steps + self.steps)
        if self.steps >= self.most_steps:  # which says only that more were needed
            self.usual_steps = max(self.usual_steps, 2. * self.steps)
        self.steps = 0

    cdef int correct(self, double kkt, double tol) except -1 nogil:
        # A solve that would end near the tolerance goes on to it, to save a step.
        cdef double target = 0 if self.surface.quadratic else min(FORCING, kkt) * kkt
        with gil:
            self.solve(0.8 * tol if target < 5 * tol else target)
        return 0

    cdef int solve(self, double target) except -1:
        cdef Members members = self.members
        cdef DataSurface surface = self.surface
        fields = np.asarray(members.fields)[:, :members.size]
        limits = Limits(
            target, self.caution, self.usual_steps, max(self.most_steps - self.steps, 10)
        )
        cdef double[::1] x = fields[X].copy(), g = fields[G].copy(), means
        if self.hessian is None:
            slots, tasks = np.array(<int64_t[:members.size]>surface.columns.slots), members.classes
            x, steps = self.newton.on_columns(
                surface.columns.matrix.take(slots[tasks::tasks].copy()),
                -fields[LIFT, tasks::tasks], np.array(members.coordinates[tasks:members.size]),
                surface.row_weights(), members.penalty, x.base, g.base, limits, self.steps == 0,
            )
        else:
            self.hessian.measure()
            means = self.hessian.means
            members.lift_intercepts(&means[0], 1, &x[0])
            members.centre_gradient(&means[0], &g[0])
            x, steps = self.newton.on_hessian(
                self.hessian, np.asarray(self.hessian.diagonal), members.penalty, x.base, g.base,
                limits,
            )
            members.lift_intercepts(&means[0], -1, &x[0])
        self.steps += steps
        fields[TRIAL] = x
        return 0

    cdef void observe(self, double rate, double length) noexcept nogil:
        self.caution = max(10 * self.caution, 1e-3) if length < 1 else self.caution / 30
