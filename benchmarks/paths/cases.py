"""The named studies. docs/benchmarks.md describes their data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import catalogue, generated
from benchmarks.paths.study import Study
from benchmarks.problem import Problem


def _of(load: Callable[[], Problem], min_ratio: float = 0.01) -> Study:
    problem = load()
    b = problem.b if problem.loss == "lasso" else problem.b > 0
    return Study(problem.loss, problem.A, b, min_ratio)


def _wide(loss: str) -> Problem:
    return generated.autoregressive(500, 5000, 0.5, loss, density=0.01)


def _tall(loss: str) -> Problem:
    return generated.autoregressive(20_000, 300, 0.5, loss, density=0.2)


def _reviews(loss: str) -> Problem:
    words = catalogue.reviews("words")
    return Problem(loss, words.A[::5], words.b[::5].copy(), 1.0)


def _from_table(
    loss: str, source: str, targets: list[str], min_ratio: float, omit: tuple[str, ...] = ()
) -> Study:
    frame = catalogue.table(source).drop(columns=list(omit)).dropna()
    b = frame[targets].to_numpy().squeeze()
    b = np.unique(b, return_inverse=True)[1] if loss == "multinomial" else b
    return Study(loss, catalogue.numeric(frame.drop(columns=targets)), b, min_ratio)


def _tumours() -> Study:
    """glmnet may count a row that is censored on the day of a death as no longer at risk.

    Half a day more for each such row rules that out, and leaves the likelihood as it was.
    """
    study = _from_table(
        "cox", "survival/rotterdam", ["dtime", "death"], 1e-3, ("pid", "rtime", "recur")
    )
    study.b[:, 0] += 0.5 * (1 - study.b[:, 1])
    return study


def _digits() -> Study:
    from sklearn.datasets import load_digits

    return Study("multinomial", *load_digits(return_X_y=True))


def _wide_survival() -> Study:
    """A third or so of the rows are censored."""
    problem, random = _wide("lasso"), np.random.default_rng(1)
    failures = random.exponential(np.exp(-problem.b / problem.b.std()))
    ends = random.exponential(2.0, len(failures))
    return Study("cox", problem.A, np.c_[np.minimum(failures, ends), failures <= ends], 0.05)


CASES: dict[str, Callable[[], Study]] = {
    "wide-lasso": partial(_of, partial(_wide, "lasso")),
    "tall-lasso": partial(_of, partial(_tall, "lasso")),
    "houses-lasso": partial(_of, catalogue.houses, 1e-3),
    "genes-lasso": partial(_of, catalogue.genes),
    "reviews-lasso": partial(_of, partial(_reviews, "lasso")),
    "wide-logistic": partial(_of, partial(_wide, "logistic")),
    "tall-logistic": partial(_of, partial(_tall, "logistic")),
    "grants-logistic": partial(_of, catalogue.grants),
    "lectures-logistic": partial(_of, catalogue.lectures),
    "reviews-logistic": partial(_of, partial(_reviews, "logistic")),
    "visits-poisson": partial(_from_table, "poisson", "AER/NMES1988", ["visits"], 1e-3),
    "digits-multinomial": _digits,
    "tissues-multinomial": partial(
        _from_table, "multinomial", "dslabs/tissue_gene_expression", ["y"], 0.01
    ),
    "wide-cox": _wide_survival,
    "tumours-cox": _tumours,
}
