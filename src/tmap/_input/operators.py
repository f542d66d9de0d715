"""What a product each way tells of the user's operator: which sides are complex, and whether
`rmatvec` is the adjoint of `matvec`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tmap._input.containers import is_operator
from tmap._input.matrices import check_shape, checked_product
from tmap._records.warn import InputWarning, warn

# Sizes of rmatvec's error, relative to A, in the Frobenius norm.
WRONG = 1e-2
HARMLESS = 3e-4  # half of float32's digits, which long sums may lose
# One trial can understate the error by chance, so from here on several measure it.
SUSPECT, TRIALS = 1e-5, 8


@dataclass(frozen=True)
class PlainOperator:
    """Two functions, with the attributes by which an operator is known."""

    matvec: Callable[[Any], Any]
    rmatvec: Callable[[Any], Any]
    shape: tuple[int, int]
    dtype: Any


class Trial(NamedTuple):
    """The dot test on one random pair, u and v."""

    discrepancy: float  # between the real parts of <u, A v> and <A'u, v>
    size: float  # the longer of A v and A'u, each of which estimates A's Frobenius norm
    complex_x: bool
    complex_rows: bool


class Probe:
    """Finds by trial whether an operator's x and rows are complex, which one dtype cannot say."""

    def __init__(self, A: Any) -> None:
        self._A, self._random, self.calls = A, np.random.default_rng(0), 0
        self.shape = check_shape(tuple(A.shape))
        self._dtype = np.dtype(getattr(A, "dtype", None))
        declared = self._dtype.kind == "c"
        self._first = self._trial(declared)
        if self._first.complex_rows != declared:
            self._first = self._trial(not declared)
        self.complex_x, self.complex_rows = self._first.complex_x, self._first.complex_rows

    def operator(self) -> Any:
        """A itself, unless just one side is complex. Then it is an operator of a complex dtype,
        which gives A only the real part of a vector on the other side."""
        if self.complex_x == self.complex_rows:
            return self._A
        A, complex_x = self._A, self.complex_x
        return PlainOperator(
            lambda v: checked_product(A, "matvec", v if complex_x else v.real.copy()),
            lambda u: checked_product(A, "rmatvec", u.real.copy() if complex_x else u),
            self.shape,
            np.result_type(self._dtype, np.complex64),
        )

    def check_adjoint(self, tol: float) -> None:
        """The dot test. Products that are not finite are left to the solve, which names a cause."""
        first = self._first
        if not SUSPECT * first.size < abs(first.discrepancy) < math.inf:
            return
        trials = [first, *(self._trial(self.complex_rows) for _ in range(TRIALS - 1))]
        error = math.hypot(*(t.discrepancy for t in trials)) / math.hypot(*(t.size for t in trials))
        finding = f"in a dot test, <u, A.matvec(v)> and <A.rmatvec(u), v> differ by {error:.1g}"
        if error > WRONG:
            raise ValueError(
                f"A.rmatvec is not the adjoint of A.matvec: {finding} of their usual size. It must "
                "multiply by the conjugate transpose, which is not the inverse unless A is unitary "
                '(for fft and ifft, pass norm="ortho" to both)'
            )
        if error > max(HARMLESS, 10 * tol):
            warn(
                f"A.rmatvec is only roughly the adjoint of A.matvec: {finding} of their usual "
                "size, so x may be less accurate than kkt says. Make the two agree, or ask for "
                f"tol={10.0 ** math.ceil(math.log10(error)):.0e}",
                InputWarning,
            )

    def _trial(self, complex_rows: bool) -> Trial:
        # Copies, since an operator may overwrite its argument, or reuse its result's memory.
        u = self._drawn(self.shape[0], complex_rows)
        back = checked_product(self._A, "rmatvec", u.copy())
        back = back.astype(np.result_type(back, float))
        complex_x = _has_imaginary_part(back)
        v = self._drawn(self.shape[1], complex_x)
        forth = checked_product(self._A, "matvec", v.copy())
        self.calls += 2
        discrepancy = (u.conj() * forth).real.sum() - (back.conj() * v).real.sum()
        size = max(_length(forth), _length(back))
        return Trial(float(discrepancy), size, complex_x, _has_imaginary_part(forth))

    def _drawn(self, size: int, is_complex: bool) -> Any:
        values = self._random.standard_normal(size * (1 + is_complex))
        return values.view(complex) if is_complex else values


def with_true_dtype(A: Any) -> Any:
    """A with the dtype that its products have. This needs no adjoint, so none is tested."""
    with np.errstate(all="ignore"):
        return Probe(A).operator() if is_operator(A) else A


def _has_imaginary_part(product: Any) -> bool:
    """Whether a product is complex. One that is all zeros goes by its type."""
    return np.iscomplexobj(product) and bool(product.imag.any() or not product.any())


def _length(v: Any) -> float:
    """The Euclidean norm, safe from overflow and underflow."""
    moduli = np.abs(v, dtype=float)
    largest = float(moduli.max())
    return largest * math.sqrt(np.square(moduli / largest).sum()) if largest else 0.0
