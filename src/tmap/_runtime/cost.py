"""The cost model. Every choice of strategy is made here, from sizes and counts alone.

Costs are nanoseconds on two cores, good to a factor of two; only their ratios matter. Nothing is
timed while solving, so the same input always takes the same route.
"""

from __future__ import annotations

import math

from tmap._matrix.dense import Dense, DenseRows
from tmap._matrix.matrix import Matrix, Operator, Shifted
from tmap._matrix.packed import Packed
from tmap._matrix.sparse import Sparse
from tmap._matrix.tiled import Tiled

DENSE_ENTRY = 0.45  # one entry of a product
SPARSE_ENTRY = 1.0
PACKED_ENTRY = 0.6
ROW = 3.0  # the loss at one row
COLUMN = 5.0  # the optimality conditions at one coordinate
GRAM_TERM = 0.02  # one multiply-add of a float32 Gram matrix; float64 takes two
PANEL_ENTRY = 2.5  # one sparse entry against a dense panel
FACTOR_TERM = 0.06  # one multiply-add of a Cholesky factor
PYTHON_CALL = 20_000.0
ITERATION = 200_000.0  # the Python in one Newton iteration

FEW_ENTRIES = 1_000_000  # below which a pass costs little more than an iteration's Python
SPARSE_DENSITY = 0.12  # below which a dense array is worth compressing
GRAM_COLUMNS = 6000  # with its factor and the rows being added, about 1 GB
SPARE_BYTES = 32 << 20  # that a packed copy may take whatever the size of A


def product(matrix: Matrix) -> float:
    """One product with the matrix or its transpose."""
    if isinstance(matrix, Dense):
        return DENSE_ENTRY * matrix.entries
    if isinstance(matrix, Shifted):
        return product(matrix.inner) + matrix.m
    if isinstance(matrix, Operator):
        return PYTHON_CALL + 10.0 * (matrix.m + matrix.width)
    per_entry = PACKED_ENTRY if isinstance(matrix, Packed) else SPARSE_ENTRY
    return per_entry * matrix.entries + 0.5 * matrix.m + 5.0 * matrix.n


def tiled_gram(matrix: Tiled, start: int, precise: bool) -> float:
    """Rows `start:` of the Gram matrix."""
    pairs = (matrix.n**2 - start**2) / 2
    return (1 + precise) * GRAM_TERM * matrix.m * pairs + 2 * DENSE_ENTRY * matrix.m * matrix.n


def packed_gram(matrix: Packed, start: int, panel: int) -> float:
    """The same. A panel meets all the old entries, and on average a quarter of the new."""
    met = matrix.entries * (start + (matrix.n - start) / 4) / matrix.n
    per_panel = PANEL_ENTRY * met + 3 * PYTHON_CALL + 12.0 * panel * matrix.n
    return math.ceil((matrix.n - start) / panel) * per_panel + 4 * product(matrix)


def factor(columns: int) -> float:
    """A Cholesky factor, and the few dozen sweeps and solves of one step."""
    return FACTOR_TERM * columns**3 / 6 + 10.0 * columns**2


def gram_step(columns: int, nonzeros: int, cg_steps: float) -> float:
    """A repaired step by a factor, or by about as many coordinate sweeps as CG would take steps."""
    free = max(nonzeros, columns // 2)
    return min(factor(free), cg_steps * free * columns)


def cg_step(product_cost: float, columns: int) -> float:
    return product_cost + 30.0 * columns


def tolerable_rate(gram_cost: float, product_cost: float, columns: int) -> float:
    """The convergence rate at which a stale Gram matrix gains digits as fast as a fresh one.

    A fresh one is taken to gain two in a step. A cheap one is always renewed.
    """
    iteration = ITERATION + 1.5 * product_cost + factor(columns) / 3
    rate = 0.01 ** (iteration / (iteration + gram_cost))
    return min(rate, 0.3) if rate > 0.05 else 0.0


def rounding_pays(matrix: Tiled) -> bool:
    """Whether a float32 Gram matrix saves more than the extra iteration it may need."""
    return tiled_gram(matrix, 0, False) > 5 * ITERATION


def deflation_pays(matrix: Packed, panel: int, expected_steps: float) -> bool:
    """It costs three products, and each CG step two sweeps over a panel; it may halve the steps."""
    return expected_steps > 14 and matrix.entries > 3 * panel * matrix.n


def screening_pays(matrix: Dense, doubtful: int, known: Matrix) -> bool:
    """A full pass also renews the bound, so it is preferred unless it costs twice as much."""
    share = doubtful / matrix.n * (1 if matrix.by_column else 12)
    return share + known.entries / matrix.entries < 0.5


def summary_pays(matrix: Dense, solves: int) -> bool:
    """Whether the whole Gram matrix costs less than the passes that would certify each solve."""
    fits = matrix.n <= min(matrix.m / 4, GRAM_COLUMNS / 2)
    return fits and tiled_gram(matrix, 0, True) + 2 * ITERATION < 0.7 * solves * product(matrix)


def working_set_growth(matrix: Matrix) -> tuple[int, int]:
    """How many violators to admit at once: at least, and for each nonzero.

    The Gram matrix of 4 sqrt(n) dense columns costs half a pass, and that of 64 little more than
    reading them. Sparse violators come fullest first, so that later ones cost little. An operator
    costs the same on any set of columns.
    """
    if isinstance(matrix, Operator):
        return matrix.n, 1
    dense = isinstance(matrix, Dense)
    opening = min((4 if dense else 8) * math.sqrt(matrix.n) + 64, 2 * matrix.m)
    trifling = math.sqrt(2 * ITERATION / (GRAM_TERM * matrix.m + 6))
    return int(max(opening, trifling, 32)), 1 if dense else 4


def check_is_due(spent: float, pass_cost: float, found_violators: bool) -> bool:
    """Checks of all columns take a third of the time while they find violators, then a fourth."""
    return spent >= pass_cost * (2 if found_violators else 3)


def too_small_for_threads(rows: int, columns: int) -> bool:
    """On such a dense array Python takes most of the time, and a waiting thread only slows it."""
    return rows * (columns + 10) < FEW_ENTRIES / 1.8


def worth_packing(matrix: Matrix, columns: int) -> bool:
    if isinstance(matrix, DenseRows):
        return 2 * columns <= matrix.n and matrix.entries > FEW_ENTRIES / 10
    return isinstance(matrix, Sparse)


def packing_budget(matrix: Sparse | DenseRows) -> float:
    if isinstance(matrix, DenseRows):
        return SPARE_BYTES + matrix.entries * matrix.itemsize / 2
    return SPARE_BYTES + 1.3 * sum(array.nbytes for array in matrix.arrays[1:])


def block_height(matrix: Sparse) -> int:
    """Rows in a packed block. Long runs in each column beat a better fit to the cache."""
    threads = matrix.threads if matrix.entries > 40_000 else 1
    blocks = threads * math.ceil(matrix.m / 65536 / threads)
    return 16 * math.ceil(matrix.m / blocks / 16)
