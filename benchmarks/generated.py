"""Random problems. Each is a function of its sizes and seed alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import signal, sparse

from benchmarks.problem import Problem


def sensing_series(n: int, rhos: Iterable[float], seed: int, order: str) -> Iterator[Problem]:
    """The paper's LASSO: recover rho * m random signs from m = n / 4 Gaussian measurements.

    One matrix, in "C" or "F" order, serves every rho.
    """
    random = np.random.default_rng(seed)
    A = random.standard_normal(out=np.empty((n // 4, n), order=order))
    np.divide(A, np.sqrt(2 * n), out=A)
    for rho in rhos:
        signs = random.choice([-1.0, 1.0], int(rho * len(A)))
        spikes = random.choice(n, signs.size, replace=False)
        b = A[:, spikes] @ signs + random.normal(scale=0.01, size=len(A))
        yield Problem.relative("lasso", A, b, 0.1)


def sensing(n: int, rho: float, order: str = "C") -> Problem:
    return next(sensing_series(n, [rho], 0, order))


def autoregressive(
    m: int, n: int, correlation: float, loss: str = "lasso", density: float = 0.02
) -> Problem:
    """Neighbouring columns are correlated; the signal is three times the noise."""
    random = np.random.default_rng(0)
    innovation = np.sqrt(1 - correlation**2)
    A = signal.lfilter([innovation], [1, -correlation], random.standard_normal((m, n)))
    used = random.random(n) < density
    response = A @ (used * random.standard_normal(n))
    response += random.normal(scale=response.std() / 3, size=m)
    return Problem.relative(loss, A, response if loss == "lasso" else np.sign(response), 0.01)


def word_like(m: int, n: int, nonzeros: int, support: int = 500) -> Problem:
    """Logistic regression on a CSR matrix of about `nonzeros` entries, with unit rows and
    Zipf's column frequencies. The labels depend on `support` of the commoner columns."""
    random = np.random.default_rng(0)
    rank = np.arange(n) + 30.0
    share = np.minimum(nonzeros / m / (rank * np.sum(1 / rank)), 1.0)
    counts = np.maximum(np.rint(m * share), 1).astype(np.int64)
    rows = np.concatenate([random.choice(m, k, replace=False).astype(np.int32) for k in counts])
    values = np.repeat(1 + np.log(m / counts), counts) * random.uniform(0.5, 1.5, rows.size)
    values /= np.sqrt(np.bincount(rows, values**2, m))[rows]
    starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    A = sparse.csc_matrix((values, rows, starts), (m, n))
    truth = np.zeros(n)
    truth[random.choice(min(n, 4 * support), support, replace=False)] = random.choice(
        [-10.0, 10.0], support
    )
    b = np.where(A @ truth > random.logistic(size=m), 1.0, -1.0)
    return Problem("logistic", A[:, random.permutation(n)].tocsr(), b, 1 / m)
