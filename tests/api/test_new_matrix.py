"""A new kind of Matrix can be cross-validated, whether or not it can copy its rows."""

import numpy as np
import pytest
from sklearn.model_selection import KFold

import tmap
from tmap._api import fold_data
from tmap._matrix.matrix import Matrix, Operator


class Minimal(Operator):
    """Python cannot override the compiled products, so it borrows only those from `Operator`."""

    calls_user, exact_squares = Matrix.calls_user, Matrix.exact_squares
    row_copy_bytes, take_rows = Matrix.row_copy_bytes, Matrix.take_rows

    def __init__(self, values, threads=1):
        super().__init__(values.dot, values.T.dot, values.shape, threads)
        self.values = values

    def take(self, columns):
        return type(self)(self.values[:, columns], self.threads)

    def view(self, threads):
        return type(self)(self.values, threads)

    def squares(self, w, centre):
        return w @ (self.values - centre) ** 2


def problem(loss, rng):
    A = rng.standard_normal((90, 8))
    b = A[:, 0] - A[:, 1] + rng.standard_normal(90)
    if loss == "cox":
        return A, np.column_stack([np.exp(-b), rng.random(90) < 0.8])
    return A, b > 0 if loss == "logistic" else b


def assert_searches_agree(matrix, A, b, loss, cv):
    given = {"cv": cv, "n_gammas": 6, "min_ratio": 1e-4, "tol": 1e-7}
    found, expected = (tmap.cross_validate(form, b, loss, **given) for form in (matrix, A))
    np.testing.assert_allclose(found.fold_scores, expected.fold_scores, rtol=1e-5)
    np.testing.assert_allclose(found.predict(matrix), expected.predict(A), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("cv", [3, KFold(3)])
@pytest.mark.parametrize("loss", ["lasso", "logistic", "cox"])
def test_a_minimal_matrix_is_read_in_place(loss, cv, rng):
    A, b = problem(loss, rng)
    assert_searches_agree(Minimal(A), A, b, loss, cv)


@pytest.mark.parametrize(
    ("budget", "expected"),
    [(60, {(60, False), (30, True)}), (59, {(30, True)}), (29, set())],
)
def test_rows_are_copied_within_the_budget(budget, expected, rng, monkeypatch):
    copies = set()

    class Copying(Minimal):
        def row_copy_bytes(self, count):
            return count

        def take_rows(self, rows, threads, by_column=False):
            copies.add((len(rows), by_column))
            return Minimal(self.values[rows], threads)

    monkeypatch.setattr(fold_data, "COPY_BUDGET", budget)
    A, b = problem("lasso", rng)
    assert_searches_agree(Copying(A), A, b, "lasso", 3)
    assert copies == expected
