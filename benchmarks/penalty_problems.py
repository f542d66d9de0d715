"""The problems of `benchmarks.penalties`. Losses are means, and alpha is their gamma."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from benchmarks import catalogue, generated

CONCAVITY = 3.0


@dataclass
class Study:
    """A is stored by columns, and the features of a group are adjacent."""

    penalty: str  # "group", "tasks" or "mcp"
    loss: str
    A: Any
    b: Any
    labels: Any = None
    min_ratio: float = 0.01

    def __post_init__(self) -> None:
        self.A = sparse.csc_matrix(self.A) if sparse.issparse(self.A) else np.asfortranarray(self.A)
        self.b = self.b - self.b.mean(axis=0) if self.loss == "lasso" else self.b
        self.b = np.ascontiguousarray(self.b)
        self.labels = np.arange(self.A.shape[1]) if self.labels is None else self.labels
        self.sizes, self.shape = np.bincount(self.labels), self.A.shape[1:] + self.b.shape[1:]

    def gradient(self, x: Any) -> Any:
        z = self.A @ x
        return self.A.T @ (z - self.b if self.loss == "lasso" else expit(z) - (self.b > 0)) / len(z)

    def norms(self, v: Any) -> Any:
        return np.sqrt(np.bincount(self.labels, (v.reshape(len(v), -1) ** 2).sum(axis=1)))

    def largest_alpha(self) -> float:
        return float((self.norms(self.gradient(np.zeros(self.shape))) / np.sqrt(self.sizes)).max())

    def kkt(self, x: Any, alpha: float) -> float:
        sizes, levels = self.norms(x), alpha * np.sqrt(self.sizes)
        slopes = np.maximum(levels - sizes / CONCAVITY, 0) if self.penalty == "mcp" else levels
        pull = (x.T * (slopes / np.where(sizes > 0, sizes, 1))[self.labels]).T
        return float((self.norms(self.gradient(x) + pull) / levels - (sizes == 0)).max())


def _z_scores(values: Any) -> Any:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def _generated(penalty: str, loss: str, m: int, n: int, size: int = 1, tasks: int = 0) -> Study:
    """Neighbouring columns correlate at 0.6, and 20 groups or features matter."""
    A, rng = _z_scores(generated.autoregressive(m, n, 0.6).A), np.random.default_rng(1)
    labels = np.arange(n) // size
    used = np.isin(labels, rng.choice(n // size, 20, replace=False))
    z = A @ (rng.standard_normal((max(tasks, 1), n)) * used).T
    z = z / z.std() + 0.5 * rng.standard_normal(z.shape)
    b = z if tasks else z[:, 0] if loss == "lasso" else np.sign(z[:, 0])
    return Study(penalty, loss, A, b, labels, 0.01 if m > n else 0.05)


def _factors(
    loss: str, source: str, names: list[str] | None, target: Callable[[Any], Any]
) -> Study:
    """Every level of each factor, so that no group has full rank beside the others."""
    frame = catalogue.table(source)
    factors = frame[names] if names else frame.select_dtypes(exclude="number")
    sizes = factors.astype(str).nunique(dropna=False).to_numpy()
    A, labels = catalogue.indicators(factors), np.repeat(np.arange(len(sizes)), sizes)
    return Study("group", loss, A if A.shape[1] > 1000 else A.toarray(), target(frame), labels)


def _cubic_genes() -> Study:
    genes = catalogue.genes()
    values = _z_scores(genes.A)
    A = _z_scores(np.stack([values, values**2, values**3], axis=2).reshape(len(values), -1))
    return Study("group", "lasso", A, genes.b, np.arange(A.shape[1]) // 3)


def _meats() -> Study:
    frame = catalogue.table("modeldata/meats")
    A, b = frame.filter(regex="^x_").to_numpy(), frame[["water", "fat", "protein"]].to_numpy()
    return Study("tasks", "lasso", _z_scores(A), _z_scores(b), min_ratio=1e-3)


def _genes_from_genes() -> Study:
    values = _z_scores(catalogue.genes().A)
    return Study("tasks", "lasso", values[:, 20:], values[:, :20], min_ratio=0.05)


def _digit_halves() -> Study:
    from sklearn.datasets import load_digits

    halves = (half[:, half.std(axis=0) > 0] for half in np.split(load_digits().data, 2, axis=1))
    return Study("tasks", "lasso", *map(_z_scores, halves))


def _concave(problem: Any, min_ratio: float) -> Study:
    return Study("mcp", problem.loss, _z_scores(problem.A), problem.b, min_ratio=min_ratio)


CASES: dict[str, Callable[[], Study]] = {
    "group-wide": lambda: _generated("group", "lasso", 500, 5000, 10),
    "group-tall": lambda: _generated("group", "lasso", 20_000, 500, 5),
    "group-logistic": lambda: _generated("group", "logistic", 1000, 2000, 5),
    "group-genes": _cubic_genes,
    "group-houses": lambda: _factors(
        "lasso", "modeldata/ames", None, lambda frame: np.log(frame.Sale_Price.to_numpy())
    ),
    "group-lectures": lambda: _factors(
        "logistic",
        "lme4/InstEval",
        ["s", "d", "studage", "lectage", "service", "dept"],
        lambda frame: np.where(frame.y > 3, 1.0, -1.0),
    ),
    "tasks-wide": lambda: _generated("tasks", "lasso", 300, 5000, tasks=20),
    "tasks-tall": lambda: _generated("tasks", "lasso", 10_000, 300, tasks=10),
    "tasks-genes": _genes_from_genes,
    "tasks-meats": _meats,
    "tasks-digits": _digit_halves,
    "mcp-wide": lambda: _generated("mcp", "lasso", 500, 5000),
    "mcp-tall": lambda: _generated("mcp", "lasso", 20_000, 300),
    "mcp-logistic": lambda: _generated("mcp", "logistic", 5000, 500),
    "mcp-genes": lambda: _concave(catalogue.genes(), 0.05),
    "mcp-houses": lambda: _concave(catalogue.houses(), 0.01),
}
