"""The soak's problems under the other penalties, with complex data, and for basis pursuit."""

import warnings

import independent
import numpy as np
import scipy.sparse as sp
from group_reference import GroupModel, complex_kkt
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import tmap

KINDS = ("groups", "sparse groups", "joint", "mcp", "scad", "complex", "pursuit", "groups")


def with_penalty(kind, loss, A, b, options, rng):
    """A problem of the plain soak, and the keywords that change its penalty."""
    n, options = A.shape[1], dict(options)
    if "bounds" in options:
        options["bounds"] = tuple(
            np.where(e == 0, 0, np.copysign(np.inf, e)) for e in options["bounds"]
        )
    if kind == "joint" and loss != "multinomial":
        options = {
            k: v
            for k, v in options.items()
            if k in ("fit_intercept", "sample_weight", "standardize", "bounds", "penalty_weight")
        }
        z = A @ (rng.standard_normal((n, rng.integers(2, 7))) * (rng.random((n, 1)) < 0.2))
        loss, b = "lasso", z / (z.std() or 1) + 0.5 * rng.standard_normal(z.shape)
    if kind in ("mcp", "scad"):
        options |= {"penalty": kind, "concavity": rng.choice([1.5, 3.7, 30])}
    if kind == "joint":
        options["joint"] = True
    if "groups" in kind or rng.random() < 0.15:
        labels = rng.integers(0, 1 + n // rng.choice([2, 5, 30]), n)
        options["feature_groups"] = np.sort(labels) if rng.random() < 0.5 else labels
        if rng.random() < 0.3:
            count = len(np.unique(labels))
            options["group_weight"] = rng.choice([0.3, 1, 5, np.inf], count, p=[0.3, 0.4, 0.2, 0.1])
    if kind == "sparse groups":
        options["group_ratio"] = rng.choice([0, 0.05, 0.5, 0.95])
    return loss, b, options


def penalty_outcome(kind, problem, rng, along_path, limits):
    loss, A, b, _, options = problem
    options = {name: value for name, value in options.items() if name != "l2"}
    loss, b, options = with_penalty(kind, loss, A, b, options, rng)
    convex = "penalty" not in options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        top = tmap.gamma_max(A, b, loss, **options)
        top = top if top > 1e-9 * abs(A).max() / len(b) else 1.0
        gammas = np.geomspace(top, top * 10 ** -rng.uniform(0, 4 if convex else 2), 30)
        options["l2"] = gammas[-1] * 10 ** rng.uniform(-3, 1) * (rng.random() < 0.15)
        result = getattr(tmap, loss)(A, b, gammas[-1], **limits, **options)
        points = [(gammas[-1], result.x, result.intercept, result.success)]
        if along_path:
            path = tmap.path(A, b, loss, gammas, **limits, **options)
            points = zip(gammas, path.coefs, path.intercepts, path.success, strict=True)
    if any("no minimum exists" in str(warning.message) for warning in caught):
        free = GroupModel(loss, A, b, 1.0, **options).l1 == 0
        return "no minimum" if free.any() or not convex else "FALSE ALARM", result
    for gamma, x, intercept, success in points:
        model = GroupModel(loss, A, b, gamma, **options)
        kkt, noise = model.kkt(x, intercept), model.kkt_noise(x, intercept)
        if success and not kkt <= limits["tol"] + noise * (1 if model.l1.all() else 10):
            return "FALSE SUCCESS", result
        if not success:
            return "at the limit of floating point" if kkt <= 10 * noise else "STALLED", result
    value = model.objective(x, intercept)
    if convex and not independent.is_as_good(model, value, model.best_objective(100)):
        return "WORSE THAN PROXIMAL GRADIENTS", result
    return "certified", result


def complex_outcome(A, rng, limits):
    dense = independent.dense(A)
    A = dense * np.exp(2j * np.pi * rng.random(A.shape[1])) + 0.5j * rng.permutation(dense)
    b = rng.standard_normal(len(A)) + 1j * rng.standard_normal(len(A))
    options = {"fit_intercept": rng.random() < 0.3, "sample_weight": rng.integers(1, 4, len(A))}
    given = rng.choice([np.asarray, sp.csr_array, aslinearoperator])(A)
    top = tmap.gamma_max(given, b, **options)
    gamma = (top if top > 1e-9 * abs(A).max() else 1.0) * 10 ** -rng.uniform(0, 3)
    result = tmap.lasso(given, b, gamma, **limits, **options)
    if not result.success:
        return "STALLED", result
    kkt = complex_kkt(A, b, gamma, result.x, result.intercept, options["sample_weight"])
    return "certified" if kkt <= 1.01 * limits["tol"] else "FALSE SUCCESS", result


def pursuit_outcome(A, rng, limits):
    """With no noise it is a linear programme. With some, the answer must solve a LASSO."""
    dense, (m, n) = independent.dense(A), A.shape
    b = dense @ (rng.standard_normal(n) * (rng.random(n) < rng.choice([0.05, 0.3, 1])))
    b = b + (b.std() or 1) * rng.choice([0, 0, 0.1]) * rng.standard_normal(m)
    sigma, size = np.linalg.norm(b) * rng.choice([0, 0, 0.03, 0.5]), np.linalg.norm(b)
    result = tmap.basis_pursuit(
        aslinearoperator(dense) if rng.random() < 0.3 else A, b, sigma, **limits
    )
    scaled = dense / np.maximum(np.linalg.norm(dense, axis=0), 1e-300)
    values = np.linalg.svd(scaled, compute_uv=False)
    condition = values[0] / values[values >= 1e-15 * values[0]].min() if values[0] else 1
    least = np.linalg.norm(scaled @ np.linalg.lstsq(scaled, b, rcond=1e-7)[0] - b)
    if result.status is tmap.Status.INFEASIBLE:
        return "infeasible" if least > sigma + 1e-7 * size else "FALSE ALARM", result
    if not result.success:
        return "too collinear to finish" if condition > 1e6 else result.status.name, result
    residual = b - dense @ result.x
    if np.linalg.norm(residual) > sigma + 1.01 * limits["tol"] * (sigma or size):
        return "FALSE SUCCESS", result
    if condition > 1e4 or not size:
        return "certified, but too collinear to compare", result
    if sigma:
        bound = (b @ residual - sigma * np.linalg.norm(residual)) / np.abs(residual @ dense).max()
    else:
        unit = np.abs(dense).max()
        found = linprog(np.ones(2 * n), A_eq=np.c_[dense, -dense] / unit, b_eq=b / size)
        bound = found.fun * size / unit if found.success else np.inf
    return "certified" if result.fun <= (1 + 1e-5) * bound else "WORSE THAN THE BOUND", result


def outcome(seed, problem, along_path, **limits):
    kind, rng = KINDS[seed % len(KINDS)], np.random.default_rng([1, seed])
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if kind == "complex":
            return complex_outcome(problem[1], rng, limits)
        if kind == "pursuit":
            return pursuit_outcome(problem[1], rng, limits)
    return penalty_outcome(kind, problem, rng, along_path, limits)
