"""The penalties on groups, and the concave ones, in plain NumPy."""

import numpy as np
from reference import Model, soft_threshold, violation


def concave_value(kind, size, level, a):
    if kind == "mcp":
        return np.where(size <= a * level, level * size - size**2 / (2 * a), a * level**2 / 2)
    middle = (2 * a * level * size - size**2 - level**2) / (2 * (a - 1))
    beyond = np.where(size <= a * level, middle, (a + 1) * level**2 / 2)
    return np.where(size <= level, level * size, beyond)


def concave_slope(kind, size, level, a):
    if kind == "mcp":
        return np.maximum(level - size / a, 0)
    return np.where(size <= level, level, np.maximum(a * level - size, 0) / (a - 1))


class GroupModel(Model):
    """Its `l1` says only which coefficients have any penalty, and how strong a one."""

    def __init__(
        self,
        loss,
        A,
        b,
        gamma,
        *,
        feature_groups=None,
        group_weight=None,
        group_ratio=1.0,
        joint=False,
        penalty="l1",
        concavity=None,
        **keywords,
    ):
        self.several = loss == "lasso" and np.ndim(b) == 2
        self.table_shape = (A.shape[1], np.shape(b)[1]) if self.several else None
        super().__init__(loss, A, b, 1.0, **keywords)
        if self.several:
            self.b, self.shape = np.asarray(b), self.table_shape
        self.gamma, self.ratio, self.kind = gamma, group_ratio, penalty
        self.concavity = concavity or {"mcp": 3.0, "scad": 3.7}.get(penalty)

        n, classes = self.shape[0], int(np.prod(self.shape[1:]))
        labels = np.arange(n) if feature_groups is None else np.asarray(feature_groups)
        labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)[1:]
        weights = np.sqrt(sizes) if group_weight is None else np.ones(len(sizes)) * group_weight
        self.scales, self.labels = self.l1, self.spread(labels).astype(int)
        if not joint:
            self.labels = self.labels * classes + np.arange(classes).reshape(self.shape[1:])
            weights = np.repeat(weights, classes)
        if feature_groups is None and not joint:
            weights = self.spread(keywords.get("penalty_weight", 1.0)).ravel()
            self.scales = self.spread(np.sqrt(self.variance))
        held = np.isinf(weights)
        self.lower, self.upper = (
            np.where(held[self.labels], 0, e) for e in (self.lower, self.upper)
        )
        self.levels = gamma * np.where(held, 1, weights)
        own = self.levels[self.labels]
        self.l1 = self.scales * np.where(own > 0, own, gamma * (1 - self.ratio))
        self.grouped = self.scales * own > 0

    def spread(self, values):
        self.shape = self.table_shape or self.shape
        return super().spread(values)

    def rows(self, x, intercept):
        if not self.several:
            return super().rows(x, intercept)
        residuals = self.A @ x + intercept + self.offset - self.b
        return 0.5 * (residuals**2).sum(axis=1), self.weights[:, None] * residuals

    def norms(self, v):
        return np.sqrt(np.bincount(self.labels.ravel(), v.ravel() ** 2, len(self.levels)))

    def objective(self, x, intercept=0.0):
        sizes = self.norms(self.scales * x)
        if self.kind == "l1":
            groups = self.ratio * self.levels * sizes
        else:
            groups = concave_value(self.kind, sizes, self.levels, self.concavity)
        rest = self.gamma * (1 - self.ratio) * self.scales * np.abs(x) + 0.5 * self.l2 * x * x
        return self.weights @ self.rows(x, intercept)[0] + groups.sum() + rest.sum()

    def kkt(self, x, intercept=0.0):
        assert np.all((self.lower <= x) & (x <= self.upper))
        sizes, slopes = self.norms(self.scales * x), self.ratio * self.levels
        if self.kind != "l1":
            slopes = concave_slope(self.kind, sizes, self.levels, self.concavity)
        pull = (slopes / np.where(sizes > 0, sizes, 1))[self.labels] * self.scales**2 * x
        l1 = self.gamma * (1 - self.ratio) * self.scales
        distance = violation(x, self.gradient(x, intercept) + pull, l1, self.lower, self.upper)
        distance = distance / np.where(self.l1 > 0, self.l1, self.gamma)
        groups = self.norms(distance * self.grouped) - self.ratio * (sizes == 0)
        worst = max(groups.max(), (distance * ~self.grouped).max())
        slope = np.abs(self.rows(x, intercept)[1].sum(axis=0)).max() / self.gamma
        assert self.fit_intercept or not np.any(intercept)
        return max(worst, slope * self.fit_intercept)

    def kkt_noise(self, x, intercept=0.0):
        return super().kkt_noise(x, intercept) * np.sqrt(np.bincount(self.labels.ravel()).max())

    def best_objective(self, iterations=300):
        """The least that accelerated proximal gradients find, in the norms' own coordinates."""
        assert self.kind == "l1"
        scales = np.where(self.scales > 0, self.scales, 1)

        def smooth(v, intercept):
            losses, slopes = self.rows(v / scales, intercept)
            value = self.weights @ losses + 0.5 * (self.l2 * (v / scales) ** 2).sum()
            return value, self.gradient(v / scales, intercept) / scales, slopes.sum(axis=0)

        def shrunk(v, step):
            v = soft_threshold(v, step * self.gamma * (1 - self.ratio) * (self.scales > 0))
            v = np.clip(v, self.lower, self.upper)
            sizes = self.norms(v * self.grouped)
            kept = np.maximum(1 - step * self.ratio * self.levels / np.maximum(sizes, 1e-300), 0)
            return np.where(self.grouped, v * kept[self.labels], v)

        now = before = np.zeros(self.shape), np.zeros(self.shape[1:])
        step, best, age = 1.0, np.inf, 0
        with np.errstate(all="ignore"):
            for _ in range(iterations):
                v, level = (
                    new + age / (age + 3) * (new - old)
                    for new, old in zip(now, before, strict=True)
                )
                value, g, slope = smooth(v, level)
                step, before = 1.5 * step, now
                for _ in range(200):
                    now = shrunk(v - step * g, step), level - step * slope * self.fit_intercept
                    d, e = now[0] - v, now[1] - level
                    bound = (
                        (g * d).sum()
                        + np.sum(slope * e)
                        + (np.sum(d * d) + np.sum(e * e)) / (2 * step)
                    )
                    if smooth(*now)[0] <= value + bound + 1e-15 * abs(value):
                        break
                    step /= 2
                reached = self.objective(now[0] / scales, now[1])
                age, best = age + 1 if reached < best else 0, np.fmin(best, reached)
        return best


def assert_certified(result, loss, A, b, gamma, tol=1e-6, **keywords):
    model = GroupModel(loss, A, b, gamma, **keywords)
    assert result.success, result.message
    kkt = model.kkt(result.x, result.intercept)
    assert kkt <= 1.01 * tol + 1e-12
    np.testing.assert_allclose(result.fun, model.objective(result.x, result.intercept), rtol=1e-9)
    return model


def assert_path_certified(path, loss, A, b, **keywords):
    assert path.success.all()
    for gamma, x, intercept, said in zip(
        path.gammas, path.coefs, path.intercepts, path.kkt, strict=True
    ):
        kkt = GroupModel(loss, A, b, gamma, **keywords).kkt(x, intercept)
        assert kkt <= 1.01e-6
        assert abs(said - kkt) <= 1e-9


def complex_kkt(A, b, gamma, x, intercept=0, sample_weight=1.0):
    """Of the LASSO, with the moduli of x in the penalty."""
    slopes = sample_weight * (A @ x + intercept - b)
    gradient = (slopes.conj() @ A).conj() / gamma
    worst = (np.abs(gradient + np.exp(1j * np.angle(x)) * (x != 0)) - (x == 0)).max()
    return max(worst, abs(slopes.sum()) / gamma if intercept else 0)
