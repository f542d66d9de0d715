"""The models in plain NumPy. It shares no code with tmap, and is what the tests trust."""

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, logsumexp, softmax, xlogy
from scipy.stats import rankdata

import tmap

LOSSES = ("lasso", "logistic", "poisson", "multinomial")
LOSSES += ("binomial", "tweedie", "negative_binomial", "huber")
# For slow tests of what surrounds a loss: each of the others is very like one of these.
UNLIKE_LOSSES = (*LOSSES[:4], "huber")
LOG_LINKS = ("poisson", "tweedie", "negative_binomial")


def soft_threshold(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def violation(x, gradient, l1, lower=-np.inf, upper=np.inf):
    """Each gradient entry's distance from its optimality interval."""
    low = np.where(x <= lower, -np.inf, np.where(x > 0, l1, -l1))
    high = np.where(x >= upper, np.inf, np.where(x < 0, -l1, l1))
    return np.maximum(np.maximum(low + gradient, -gradient - high), 0)


def risk_sets(b, weights, ties, strata):
    """For each event: its row, the log of what each row counts for beside it, and its share."""
    start, stop = b[:, 0] if b.shape[1] == 3 else -np.inf, b[:, -2]
    is_event = (b[:, -1] > 0) & (weights > 0)
    rows = np.flatnonzero(is_event)
    beside, time = strata == strata[rows, None], stop[rows, None]
    tied = beside & is_event & (stop == time)
    before = (tied & (np.arange(len(b)) < rows[:, None])).sum(axis=1) * (ties == "efron")
    counts = (beside & (start < time) & (time <= stop)) - tied * (before / tied.sum(axis=1))[
        :, None
    ]
    with np.errstate(divide="ignore"):
        return rows, np.log(counts * weights), tied @ weights / tied.sum(axis=1) / weights.sum()


class Model:
    def __init__(
        self,
        loss,
        A,
        b,
        gamma,
        *,
        fit_intercept=False,
        sample_weight=None,
        offset=0.0,
        standardize=False,
        penalty_weight=1.0,
        l2=0.0,
        bounds=(-np.inf, np.inf),
        power=1.5,
        dispersion=1.0,
        delta=1.35,
        ties="efron",
        strata=0,
        **solver_keywords,
    ):
        self.power, self.dispersion, self.delta = power, dispersion, delta
        self.A = sp.csr_array(A, dtype=float) if sp.issparse(A) else np.asarray(A, float)
        self.loss, self.gamma, self.fit_intercept, self.offset = loss, gamma, fit_intercept, offset
        m, n = self.A.shape
        self.b, self.shape = np.asarray(b) if loss == "cox" else np.ravel(b), (n,)
        if loss in ("logistic", "multinomial"):
            classes, self.b = np.unique(self.b, return_inverse=True)
            self.shape = (n, len(classes)) if loss == "multinomial" else (n,)
        weights = np.ones(m) * (1 if sample_weight is None else sample_weight)
        self.weights = weights if loss == "lasso" else weights / weights.sum()
        if loss == "cox":
            self.events = self.weights * self.b[:, -1]
            self.risk_sets = risk_sets(self.b, weights, ties, np.broadcast_to(strata, m))

        variance = np.ones(n)
        if standardize:
            dense = self.A.toarray() if sp.issparse(A) else self.A
            dense = dense - dense[weights.argmax()]
            centred = dense - np.average(dense, 0, weights)
            variance = np.average(centred**2, 0, weights)
            variance[variance == 0] = 1
        self.variance = variance
        weight = self.spread(penalty_weight) * self.spread(np.sqrt(variance))
        held = np.isinf(weight)
        self.l1, self.l2 = gamma * np.where(held, 1, weight), l2 * self.spread(variance)
        self.lower, self.upper = (np.where(held, 0, self.spread(bound)) for bound in bounds)

    def spread(self, values):
        values = np.asarray(values, float)
        by_feature = values.ndim == 1 and len(self.shape) == 2
        return np.broadcast_to(values[:, None] if by_feature else values, self.shape)

    def rows(self, x, intercept):
        """Each row's loss, and its weighted derivative."""
        z, b = self.A @ x + intercept + self.offset, self.b
        if self.loss == "lasso":
            return 0.5 * (z - b) ** 2, self.weights * (z - b)
        if self.loss == "logistic":
            sign = 2.0 * b - 1
            return np.logaddexp(0, -sign * z), -self.weights * sign * expit(-sign * z)
        if self.loss == "poisson":
            mean = np.exp(np.where(self.weights > 0, z, 0))
            return mean - b * z, self.weights * (mean - b)
        if self.loss == "binomial":
            loss = b * np.logaddexp(0, -z) + (1 - b) * np.logaddexp(0, z)
            return loss, self.weights * ((1 - b) * expit(z) - b * expit(-z))
        if self.loss == "cox":
            return self.cox(z)
        if self.loss == "huber":
            size, held = np.abs(z - b), np.clip(z - b, -self.delta, self.delta)
            beyond = self.delta * (size - self.delta / 2)
            return np.where(size <= self.delta, size**2 / 2, beyond), self.weights * held
        if self.loss in LOG_LINKS:
            loss, slope = getattr(self, self.loss)(np.where(self.weights > 0, z, 0), b)
            return loss, self.weights * slope
        chosen = np.eye(z.shape[1])[b]
        wrong = softmax(z, axis=1) * (1 - chosen)  # whose sum 1 - p would round away
        slopes = self.weights[:, None] * (wrong - chosen * wrong.sum(axis=1, keepdims=True))
        return logsumexp(z, axis=1) - (z * chosen).sum(axis=1), slopes

    def cox(self, z):
        """Each event gets the loss of one denominator."""
        rows, log_counts, shares = self.risk_sets
        logs, loss = logsumexp(log_counts + z, axis=1), np.zeros(len(z))
        loss[rows] = shares / self.weights[rows] * logs - z[rows]
        return loss, shares @ np.exp(log_counts + z - logs[:, None]) - self.events

    def negative_binomial(self, z, b):
        r, t = 1 / self.dispersion, z + np.log(self.dispersion)
        perfect = r * np.log1p(b / r) + b * np.log1p(r / np.where(b > 0, b, 1))
        loss = b * np.logaddexp(0, -t) + r * np.logaddexp(0, t) - perfect
        return loss, r * expit(t) - b * expit(-t)

    def tweedie(self, z, b):
        p = self.power
        first, second = np.exp((2 - p) * z), b * np.exp((1 - p) * np.where(b > 0, z, 0))
        if p == 1:
            return first - b - b * z + xlogy(b, b), first - b
        if p == 2:
            return second - 1 + z - np.log(b), 1 - second
        loss = (first - b ** (2 - p)) / (2 - p) - (second - b ** (2 - p)) / (1 - p)
        return loss, first - second

    def perfect(self):
        """Each row's least loss."""
        b = self.b
        if self.loss == "cox":  # each time's events are far ahead of all who outlast them
            return self.cox(np.where(self.events > 0, 0, -1e3) - 1e3 * rankdata(b[:, -2]))[0]
        if self.loss == "binomial":
            return -xlogy(b, b) - xlogy(1 - b, 1 - b)
        return b - xlogy(b, b) if self.loss == "poisson" else np.zeros(len(b))

    def objective(self, x, intercept=0.0):
        penalty = self.l1 * np.abs(x) + 0.5 * self.l2 * x * x
        return self.weights @ self.rows(x, intercept)[0] + penalty.sum()

    def gradient(self, x, intercept=0.0):
        return self.A.T @ self.rows(x, intercept)[1] + self.l2 * x

    def kkt(self, x, intercept=0.0):
        assert np.all((self.lower <= x) & (x <= self.upper))
        unit = self.gamma or self.gradient_size()
        distance = violation(x, self.gradient(x, intercept), self.l1, self.lower, self.upper)
        worst = (distance / np.where(self.l1 > 0, self.l1, unit)).max()
        if self.fit_intercept:
            return max(worst, np.abs(self.rows(x, intercept)[1].sum(axis=0)).max() / unit)
        assert not np.any(intercept)
        return worst

    def kkt_noise(self, x, intercept=0.0):
        """How far kkt can move when every term of the predictor is rounded once."""
        size = abs(self.A) @ np.abs(x) + np.abs(intercept) + np.abs(self.offset) + 1e-300
        slopes = self.rows(x, intercept)[1]
        nudge = 1e-6 * (np.eye(self.shape[1]) if len(self.shape) == 2 else np.ones(1))
        curvature = sum(np.abs(self.rows(x, intercept + h)[1] - slopes) for h in nudge) / 1e-6
        if self.loss == "cox":  # which is blind to that nudge
            curvature, size = slopes + 2 * self.events, size + 1
        noise = np.finfo(float).eps * (curvature * size + np.abs(slopes))
        unit = self.gamma or self.gradient_size()
        worst = (abs(self.A).T @ noise / np.where(self.l1 > 0, self.l1, unit)).max()
        return max(worst, noise.sum(axis=0).max() / unit) if self.fit_intercept else worst

    def gradient_size(self):
        """At zero, with the intercept at its best."""
        zero, intercept = np.zeros(self.shape), np.zeros(self.shape[1:])
        for _ in range(200 if self.fit_intercept else 0):
            slope = self.rows(zero, intercept)[1].sum(axis=0) / self.weights.sum()
            scale = 1 + np.abs(slope) + self.weights @ self.b if self.loss in LOG_LINKS else 1
            intercept = intercept - slope / scale
        return np.abs(self.gradient(zero, intercept)).max() or 1.0

    def residual(self, x):
        v = soft_threshold(x - self.gradient(x), self.l1)
        return np.linalg.norm(x - np.clip(v, self.lower, self.upper))


def assert_certified(result, loss, A, b, gamma, tol=1e-6, **keywords):
    model = Model(loss, A, b, gamma, **keywords)
    assert result.success, result.message
    # The allowance is for this check's own rounding.
    assert model.kkt(result.x, result.intercept) <= 1.01 * tol + 1e-12
    np.testing.assert_allclose(
        result.fun, model.objective(result.x, result.intercept), rtol=1e-9, atol=1e-15
    )


def assert_path_certified(path, loss, A, b, l2=0.0, **model):
    assert path.success.all()
    for i, strength in enumerate(np.broadcast_to(l2, len(path.gammas))):
        reference = Model(loss, A, b, path.gammas[i], l2=strength, **model)
        kkt = reference.kkt(path.coefs[i], path.intercepts[i])
        assert kkt <= 1.01e-6
        assert abs(path.kkt[i] - kkt) <= 1e-9


def certified(loss, A, b, gamma, **keywords):
    """Solve, and check the answer independently."""
    result = getattr(tmap, loss)(A, b, gamma, **keywords)
    assert_certified(result, loss, A, b, gamma, **keywords)
    return result


def make_targets(loss, A, rng, strength=1.0):
    """Targets from a sparse model of A, with every class present."""
    m, n = A.shape
    truth = rng.standard_normal((n, 3)) * (rng.random((n, 3)) < max(0.1, 2 / n))
    z = A @ truth
    z = strength * (z - z.mean(axis=0)) / (z.std() or 1)
    if loss == "lasso":
        return z[:, 0] + 0.3 * rng.standard_normal(m) + 0.5
    if loss == "huber":
        return z[:, 0] + 0.5 * rng.standard_t(2, m) + 0.5
    if loss == "cox":
        times, ends = rng.exponential(np.exp(-np.clip(z[:, 0], -20, 20))), rng.exponential(2, m)
        return np.c_[np.minimum(times, ends), (times < ends) | (np.arange(m) == 0)]
    if loss == "binomial":
        return np.r_[0.2, rng.binomial(5, expit(z[1:, 0])) / 5]
    if loss in LOG_LINKS:
        mean = np.exp(np.clip(z[:, 0], -5, 5))
        mean = mean * rng.gamma(2, 0.5, m) if loss == "negative_binomial" else mean
        counts = rng.poisson(mean) + (np.arange(m) == 0) * 1.0
        return rng.gamma(2 * counts, 0.5) if loss == "tweedie" else counts
    classes = 2 if loss == "logistic" else 3
    labels = (2 * z + rng.gumbel(size=z.shape))[:, :classes].argmax(axis=1)
    labels[:classes] = np.arange(classes)[:m]
    return labels


def complicated(b, rng, levels=0, late=0.0):
    """Survival times with ties at so many levels, and this share of rows entering late."""
    stop = rankdata(b[:, 0])
    stop = np.ceil(stop * levels / len(b)) if levels else stop
    start = stop - 1 - np.floor(stop * rng.random(len(b)) ** 3)
    start[rng.random(len(b)) >= late] = 0
    return np.c_[start, stop, b[:, 1]] if late else np.c_[stop, b[:, 1]]


def make_problem(loss, m=80, n=30, density=None, fraction=0.1, seed=0):
    """(A, b, gamma), where gamma is a fraction of the one that gives zero."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    if density is not None:
        A = sp.csr_array(A * (rng.random((m, n)) < density))
    b = make_targets(loss, A, rng)
    return A, b, fraction * Model(loss, A, b, 0.0).gradient_size()
