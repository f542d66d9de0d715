"""The cost model. Every choice of strategy is made here, from sizes and counts alone.

Costs are nanoseconds on two cores, measured to within a factor of two. Nothing is timed while
solving, so the same input always takes the same route.
"""

from __future__ import annotations

import math
import os

from tmap._dense import Dense, DenseRows
from tmap._matrix import Matrix, Operator
from tmap._packed import Packed
from tmap._sparse import Sparse


def K(name, default):
    return float(os.environ.get(name, default))


DENSE_ENTRY = 0.25  # one entry of a product
SPARSE_ENTRY = 0.7
PACKED_ENTRY = 0.35
ROW = 3.0  # the loss at one row
COLUMN = 5.0  # the optimality conditions at one coordinate
GRAM_TERM = 0.014  # one multiply-add of a float32 Gram matrix; float64 takes two
PANEL_TERM = 0.04  # the same for a sparse column against a dense panel
FACTOR_TERM = 0.04  # one multiply-add of a Cholesky factor
PYTHON_CALL = 20_000.0
ITERATION = 100_000.0  # the Python in one Newton iteration

GRAM_COLUMNS = 6000  # with its factor and the rows being added, at most 1 GB
SPARE_BYTES = 32 << 20  # that a packed copy may take whatever the size of A


def product(matrix: Matrix) -> float:
    """One product with the matrix or its transpose."""
    if isinstance(matrix, Operator):
        return PYTHON_CALL + 10.0 * (matrix.m + matrix.width)
    if isinstance(matrix, Dense):
        return DENSE_ENTRY * matrix.entries
    per_entry = PACKED_ENTRY if isinstance(matrix, Packed) else SPARSE_ENTRY
    return per_entry * matrix.entries + 0.5 * matrix.m + 5.0 * matrix.n


def gram(matrix: Matrix, start: int, precise: bool) -> float:
    """Rows `start:` of the Gram matrix."""
    fresh, pairs = matrix.n - start, (matrix.n**2 - start**2) / 2
    if isinstance(matrix, Dense):
        return (1 + precise) * GRAM_TERM * matrix.m * pairs + 3 * product(matrix)
    if isinstance(matrix, Packed) and matrix.roundable and not precise:
        per_panel = 32 * (PANEL_TERM * matrix.entries / 3 + 0.2 * matrix.m) + 3 * PYTHON_CALL
        return math.ceil(fresh / 32) * per_panel + 4 * pairs
    return fresh * (1.5 * product(matrix) + PYTHON_CALL / 4)


def factor(columns: int) -> float:
    """One repaired step on a Gram matrix: a factor, and a few dozen sweeps and solves."""
    return FACTOR_TERM * columns**3 / 6 + 10.0 * columns**2


def rounding_pays(matrix: Matrix) -> bool:
    """Whether a float32 Gram matrix saves more than the extra iteration it may need."""
    return gram(matrix, 0, False) > 5 * ITERATION


def opening_size(matrix: Matrix) -> int:
    """How many violators to admit to an empty working set."""
    if isinstance(matrix, Dense):
        # The Gram matrix of 4 sqrt(n) columns costs half a pass; and few solutions exceed m.
        return int(max(32, min(K("OPEN", 4) * math.sqrt(matrix.n), K("OPENM", 1) * matrix.m)))
    if isinstance(matrix, Operator):
        return matrix.n
    return int(max(32, min(K("SOPEN", 4) * math.sqrt(matrix.n), matrix.m)))


def worth_packing(matrix: Matrix, columns: int) -> bool:
    if isinstance(matrix, DenseRows):
        return 2 * columns <= matrix.n and matrix.entries > 100_000
    return isinstance(matrix, Sparse)


def packing_budget(matrix: Sparse | DenseRows) -> float:
    if isinstance(matrix, DenseRows):
        return SPARE_BYTES + matrix.entries * matrix.itemsize / 2
    return SPARE_BYTES + 1.3 * sum(array.nbytes for array in matrix.arrays[1:])


def block_height(matrix: Sparse) -> int:
    """Rows in a packed block: few, to stay in cache, yet enough to give each column a long run."""
    run = matrix.entries / min(matrix.n, 8192) / matrix.m
    wanted = min(65536, max(K("HEIGHT", 6500), K("RUN", 64) / max(run, 1e-9)))
    threads = matrix.threads if matrix.entries > 40_000 else 1
    blocks = threads * math.ceil(matrix.m / wanted / threads)
    return 16 * math.ceil(matrix.m / blocks / 16)
