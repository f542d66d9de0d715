"""Solve many hard random problems, and check every answer independently.

    python tests/soak.py [--count 10000] [--first 0] [--scale 1]

A problem that is not certified must have stopped at the limit of floating point. Exits with an
error on any other outcome, on a false success, or if fewer than 99.9% are certified.
"""

from __future__ import annotations

import argparse
import collections
import time
import warnings

import numpy as np
import scipy.sparse as sp
from reference import LOSSES, Model, make_targets

import tmap

TOL = 1e-6
SECONDS = 30
SOUND = {"certified", "at the limit of floating point"}


def draw_matrix(rng, scale):
    m, n = (scale * int(np.exp(rng.uniform(np.log(low), np.log(400)))) for low in (4, 1))
    A = rng.standard_normal((m, n))
    kind = rng.choice(["plain", "conditioned", "correlated", "twins", "binary", "one-hot"])
    if kind == "conditioned":
        left, _, right = np.linalg.svd(A, full_matrices=False)
        A = left * np.geomspace(1, 10 ** -rng.uniform(0, 12), min(m, n)) @ right
    elif kind == "correlated":
        A = np.cumsum(A, axis=1) if rng.random() < 0.5 else A + 30 * rng.standard_normal((m, 1))
    elif kind == "twins":
        A = A[:, rng.integers(0, 1 + n // 2, n)] * rng.choice([1, 1, -1, 2, 0], n)
    elif kind == "binary":
        A = (rng.random((m, n)) < rng.beta(1, 5, n)) * 1.0
    elif kind == "one-hot":
        levels = 1 + n // 3
        A = np.hstack([np.eye(levels)[rng.integers(0, levels, m)] for _ in range(3)])
    if rng.random() < 0.2:
        A = A * (rng.random(A.shape) < rng.uniform(0.05, 0.5))
    if rng.random() < 0.3:
        A = A * 10 ** rng.uniform(-2, 2, A.shape[1])
    if rng.random() < 0.2:
        A = A * 10 ** rng.uniform(-4, 4)
    if rng.random() < 0.15:
        A = A.astype(np.float32)
    return rng.choice([np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array])(A)


def draw_problem(seed, scale=1):
    rng = np.random.default_rng(seed)
    loss, A = LOSSES[rng.choice(4, p=[0.4, 0.3, 0.2, 0.1])], draw_matrix(rng, scale)
    m, n = A.shape
    b = make_targets(loss, A.astype(float), rng, strength=rng.choice([0.5, 1, 3]))
    candidates = {
        "fit_intercept": True,
        "sample_weight": rng.integers(0, 4, m) + (np.arange(m) < 3),
        "offset": rng.standard_normal((m, 3) if loss == "multinomial" else m),
        "standardize": True,
        "penalty_weight": rng.choice([0.1, 1, 10, np.inf], n, p=[0.2, 0.5, 0.2, 0.1]),
        "bounds": (rng.choice([-np.inf, -1, 0], n), rng.choice([np.inf, 1], n)),
    }
    options = {name: value for name, value in candidates.items() if rng.random() < 0.25}
    # A largest gamma of rounding size means that x = 0 fits as well as anything.
    largest = tmap.gamma_max(A, b, loss, **options)
    largest = largest if largest > 1e-9 * abs(A).max() / m else 1.0
    gamma = largest * 10 ** -rng.uniform(0, 6)
    if rng.random() < 0.15:
        options["l2"] = gamma * 10 ** rng.uniform(-3, 1)
    return loss, A, b, gamma, options


def outcome(seed, scale=1):
    loss, A, b, gamma, options = draw_problem(seed, scale)
    result = getattr(tmap, loss)(A, b, gamma, tol=TOL, max_time=SECONDS, **options)
    model = Model(loss, A, b, gamma, **options)
    kkt, noise = model.kkt(result.x, result.intercept), model.kkt_noise(result.x, result.intercept)
    if result.success:
        return "certified" if kkt <= TOL + noise else "FALSE SUCCESS", result
    if result.status is tmap.Status.PRECISION_LIMIT:
        return "at the limit of floating point" if kkt <= 10 * noise else "STALLED", result
    return result.status.name, result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--scale", type=int, default=1, help="multiplies the rows and columns")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tmap.ConvergenceWarning)
    tally = collections.Counter()
    iterations, slowest = [], (0.0, 0)
    for seed in range(arguments.first, arguments.first + arguments.count):
        start = time.perf_counter()
        name, result = outcome(seed, arguments.scale)
        slowest = max(slowest, (time.perf_counter() - start, seed))
        tally[name] += 1
        iterations.append(result.nit)
        if name != "certified":
            print(f"seed {seed}: {name}, {result.nit} iterations, {result.message}", flush=True)
    for name, count in tally.most_common():
        print(f"{count:6} {name}")
    print(f"iterations: median {np.median(iterations):.0f}, most {max(iterations)}", end=" ")
    print(f"(seed {arguments.first + np.argmax(iterations)})")
    print(f"slowest: {slowest[0]:.2f} s (seed {slowest[1]})")
    sound = set(tally) <= SOUND
    if not sound or tally["certified"] < 0.999 * arguments.count:
        raise SystemExit("the soak failed")


if __name__ == "__main__":
    main()
