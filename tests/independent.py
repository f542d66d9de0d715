"""Checks that share no definition of optimality with tmap.

One compares the objective with that of another solver, and one changes the data's units. A third
decides by linear programming whether a minimum exists.
"""

import numpy as np
import scipy.sparse as sp
from reference import LOG_LINKS, Model
from scipy.optimize import linprog, minimize


def dense(A):
    return np.asarray(A.toarray() if sp.issparse(A) else A, float)


def condition(model):
    """Of the unpenalised columns, rescaled, leaving aside exact dependence."""
    free = ((model.l1 == 0) & (model.l2 == 0)).reshape(model.shape[0], -1).any(axis=1)
    columns = dense(model.A)[model.weights > 0][:, free]
    columns = columns[:, columns.any(axis=0)]
    if not columns.size:
        return 1.0
    values = np.linalg.svd(columns / np.linalg.norm(columns, axis=0), compute_uv=False)
    return values[0] / values[values > 1e-14 * values[0]].min()


def best_objective(model, iterations=300):
    """The least that L-BFGS-B finds, over the positive and negative parts of rescaled x."""
    A, size = dense(model.A), np.prod(model.shape)
    means = np.average(A, 0, model.weights) * (model.fit_intercept or model.loss == "cox")
    scale = np.sqrt(model.weights @ (A - means) ** 2)
    scale = model.spread(np.where(scale > 1e-12 * np.abs(means), scale, 1))
    spread = np.sqrt(model.weights @ model.b**2) if model.loss == "lasso" else 1
    unit = spread or 1

    def unpack(v):
        x = (v[:size] - v[size : 2 * size]).reshape(model.shape) * unit / scale
        level = v[2 * size :].reshape(model.shape[1:]) * unit / np.sqrt(model.weights.sum())
        return x, (level - means @ x) * model.fit_intercept

    def objective(v):
        x, intercept = unpack(v)
        losses, slopes = model.rows(x, intercept)
        gradient = ((A - means).T @ slopes + model.l2 * x) / scale
        l1 = (model.l1 / scale).ravel()
        value = model.weights @ losses + 0.5 * (model.l2 * x * x).sum()
        level = np.ravel(slopes.sum(axis=0)) * model.fit_intercept / np.sqrt(model.weights.sum())
        parts = np.r_[l1 + gradient.ravel(), l1 - gradient.ravel(), level]
        return value / unit**2 + np.tile(l1, 2) @ v[: 2 * size] / unit, parts / unit

    ends = np.r_[(model.upper * scale).ravel(), (-model.lower * scale).ravel()] / unit
    bounds = [(0, end) for end in ends] + [(None, None)] * (size // len(means))
    options = {"maxiter": iterations, "ftol": 1e-15, "gtol": 1e-12}
    with np.errstate(all="ignore"):
        start = np.zeros(len(bounds))
        found = minimize(objective, start, jac=True, bounds=bounds, options=options)
        return model.objective(*unpack(found.x))


def excess_objective(model, value):
    """Above that of a perfect fit."""
    return value - model.weights @ model.perfect()


def is_as_good(model, value, other, share=1e-5):
    """Whether `value` exceeds `other` by at most a share of its excess, and rounding error."""
    at_zero = model.objective(np.zeros(model.shape))
    rounding = 1e-12 * (abs(at_zero) + abs(value))
    return not value - other > share * abs(excess_objective(model, value)) + rounding


def in_other_units(loss, A, b, gamma, options, rng):
    """The same problem with its columns, and its target if that has units, rescaled.

    Returns it, and the function that takes its x and intercept back to the first one's units.
    """
    given, options, n = options, dict(options), A.shape[1]
    columns = 2.0 ** rng.integers(-30, 31, n)
    if options.get("l2") and not options.get("standardize"):
        columns[:] = columns[0]
        options["l2"] *= columns[0] ** 2
    # The penalty's weights follow the columns, unless `standardize` already makes them.
    follows = np.ones(n, bool)
    if options.get("standardize"):
        rows = np.broadcast_to(options.get("sample_weight", 1), len(b)) > 0
        follows = np.ptp(dense(A)[rows], axis=0) == 0
        columns[follows & bool(options.get("l2"))] = 1
    options["penalty_weight"] = options.get("penalty_weight", 1) * np.where(follows, columns, 1)

    # The target, the coefficients and the gradient may each gain a factor.
    has_units = loss in ("lasso", "huber", *LOG_LINKS)
    target = slopes = 2.0 ** rng.integers(-30, 31) if has_units else 1.0
    coefficients, model = 1.0, Model(loss, A, b, gamma, **given)
    if loss in LOG_LINKS:
        slopes = target ** (2 - model.power) if loss == "tweedie" else target
        options["offset"] = options.get("offset", 0.0) + np.log(target)
        options["l2"] = options.get("l2", 0.0) * slopes
    elif has_units:
        coefficients, options["offset"] = target, options.get("offset", 0.0) * target
    if loss == "huber":
        options["delta"] = model.delta * target
    if loss == "negative_binomial":
        options["dispersion"] = model.dispersion / target
    if "bounds" in options:
        options["bounds"] = tuple(end * coefficients / columns for end in options["bounds"])

    def back(x, intercept):
        return (x.T * columns).T / coefficients, intercept / coefficients

    if sp.issparse(A):
        scaled = (A.astype(float) @ sp.diags_array(columns)).asformat(A.format)
    else:
        scaled = A * columns
    return (loss, scaled, b * target if target != 1 else b, gamma * slopes, options), back


def has_minimum(loss, A, b, gamma, **options):
    """False if some direction that costs nothing improves a row's fit and worsens none."""
    model = Model(loss, A, b, gamma, **options)
    if loss in ("lasso", "huber"):
        return True
    used = model.weights > 0
    columns, b = np.c_[dense(A), np.ones(len(b))][used], model.b[used]
    columns /= np.maximum(np.abs(columns).max(axis=0), 1e-300)
    free = (model.l1 == 0) & (model.l2 == 0)
    level = np.full((1, *model.shape[1:]), model.fit_intercept)
    down, up = (np.r_[free & np.isinf(end), level].ravel() for end in (model.lower, model.upper))
    fixed = columns[:0]
    if loss in ("logistic", "binomial"):
        mixed = (b > 0) & (b < 1)
        gains, fixed = (columns * (2.0 * b - 1)[:, None])[~mixed], columns[mixed]
    elif loss == "cox":
        rows, log_counts, _ = model.risk_sets
        events, others = np.nonzero(np.isfinite(log_counts[:, used]))
        gains = columns[(np.cumsum(used) - 1)[rows[events]]] - columns[others]
    elif loss in LOG_LINKS:
        gains, fixed = -columns[b == 0], columns[b > 0]
    else:
        classes = np.eye(model.shape[1])
        gains = np.vstack(
            [np.einsum("ij,ic->ijc", columns, classes[b] - other) for other in classes]
        )
        gains = gains.reshape(len(gains), -1)
        fixed = gains[:0]
    found = linprog(
        -gains.sum(axis=0),
        A_ub=-gains,
        b_ub=np.zeros(len(gains)),
        A_eq=fixed,
        b_eq=np.zeros(len(fixed)),
        bounds=np.c_[-1.0 * down, 1.0 * up],
    )
    return found.success and -found.fun < 1e-6
