"""The cost model. Every choice of strategy rests on it, and so on sizes and counts alone.

Costs are nanoseconds on two cores, good to a factor of two; only their ratios matter. Nothing is
timed while solving, so the same input always takes the same route.
"""

from __future__ import annotations

import math

from tmap._runtime.types import Indices

DENSE_ENTRY = 0.45  # one entry of a product
SPARSE_ENTRY = 1.0
PACKED_ENTRY = 0.6
OPERATOR_ENTRY = 10.0  # one entry of the vectors that an operator takes and returns
ROW = 3.0  # the loss at one row
EDGE = 2.0  # one addition towards the risk sets' sums
COLUMN = 5.0  # the optimality conditions at one coordinate
GRAM_TERM = 0.02  # one multiply-add of a float32 Gram matrix; float64 takes two
PANEL_ENTRY = 2.5  # one sparse entry against a dense panel
LOADED_ENTRY = 0.25  # one entry written to a dense panel
BLOCK_ENTRY, BLOCK_BYTE = 0.03, 0.012  # one dense entry of a product by blocks, and each byte of it
BLOCK_NONZERO = 0.3  # one packed entry of such a product
ENTRY_PAIR = 0.8  # two sparse entries in a row, at the usual spread of the rows' counts
SORTED_ENTRY = 2.0  # one sparse entry, sorted by row
FACTOR_TERM = 0.06  # one multiply-add of a Cholesky factor
SOLVE_TERM = 0.4  # the square of a factor's size, in one solve with it
BLOCK_ROW = 1.5  # the slope and curvature of one row, between two products by blocks
MEMBER = 30.0  # one coordinate of a step along a path
COMPILED_CALL = 2_000.0
COMPILED_STEP = 10_000.0  # of the iteration, on a small problem
PYTHON_CALL = 20_000.0
ITERATION = 200_000.0  # the Python in one Newton iteration

FEW_ENTRIES = 1_000_000  # below which a pass costs little more than an iteration's Python
SPARSE_DENSITY = 0.12  # below which a dense array is worth compressing
GRAM_COLUMNS = 6000  # with its factor and the rows being added, about 1 GB
MOST_FULL_COLUMNS = 512  # each 32 of which cost about three products to set up
MANY_SOLVES = 5  # from which a copy of A in a quicker form pays
GROUP_SOLVES = 4.0  # with a factor, in one step under a penalty that is curved
FIRST_CG_STEPS = 20.0  # for a point of a path, until one has shown better
LONGEST_STRIDE = 0.7  # the least ratio of two gammas at which one point still predicts the next
CACHED_BYTES = 2 << 20  # below which narrower entries are read no faster
SPARE_BYTES = 32 << 20  # that a packed copy may take whatever the size of A


def sparse_product(entries_cost: float, m: int, n: int) -> float:
    return entries_cost + 0.5 * m + 5.0 * n


def dense_gram(m: int, n: int, start: int, precise: bool) -> float:
    """Rows `start:` of the Gram matrix."""
    pairs = (n**2 - start**2) / 2
    return (1 + precise) * GRAM_TERM * m * pairs + 2 * DENSE_ENTRY * m * n


def repeated_product(n: int, tasks: int) -> float:
    """Of a Gram matrix with a vector for each task."""
    cost = n * n * max(2 * GRAM_TERM * tasks, DENSE_ENTRY) + 2.0 * n * tasks
    return cost if n <= GRAM_COLUMNS else math.inf


def sampled_runs(m: int, n: int) -> int:
    """One row in so many gives a Gram matrix for less than a pass, and a digit for each step."""
    every = min(dense_gram(m, n, 0, False) / (0.35 * DENSE_ENTRY * m * n), m / (250 * n))
    return int(every) if every >= 5 else 1


def packed_gram(entries: float, n: int, start: int, panel: int) -> float:
    """The same. A panel meets all the old entries, and on average a quarter of the new."""
    met = entries * (start + (n - start) / 4) / n
    per_panel = PANEL_ENTRY * met + 3 * PYTHON_CALL + 12.0 * panel * n
    return math.ceil((n - start) / panel) * per_panel


def factor(columns: int) -> float:
    """A Cholesky factor, and the few dozen sweeps and solves of one step."""
    return FACTOR_TERM * columns**3 / 6 + 10.0 * columns**2


def rounding_pays(m: int, n: int) -> bool:
    """Whether a float32 Gram matrix saves more than the extra iteration it may need."""
    return dense_gram(m, n, 0, False) > 5 * ITERATION


def deflation_pays(entries_per_column: float, panel: int, expected_steps: float) -> bool:
    """It costs three products, and each CG step two sweeps over a panel; it may halve the steps."""
    return expected_steps > 14 and entries_per_column > 3 * panel


def full_columns(sizes: Indices, panel: int) -> int:
    """How many of the fullest columns, in whole panels, are best read as rows of the Hessian."""
    count = min(int((sizes > len(sizes) / 5).sum()), MOST_FULL_COLUMNS) // panel * panel
    return count if sizes[:count].sum() > 0.4 * sizes.sum() else 0


def full_gram_pays(m: int, n: int, passes_cost: float) -> bool:
    fits = n <= min(m / 4, GRAM_COLUMNS / 2)
    return fits and dense_gram(m, n, 0, True) + 2 * ITERATION < 0.7 * passes_cost


def opening_size(per_root: int, m: int, n: int) -> int:
    """Of a first working set. The Gram matrix of 64 columns costs little more than reading them."""
    opening = min(per_root * math.sqrt(n) + 64, 2 * m)
    trifling = math.sqrt(2 * ITERATION / (GRAM_TERM * m + 6))
    return int(max(opening, trifling, 32))


def too_small_for_threads(rows: int, columns: int) -> bool:
    """On such a dense array Python takes most of the time, and a waiting thread only slows it."""
    return rows * (columns + 10) < FEW_ENTRIES / 1.8


def block_height(m: int, entries: float, threads: int, width: int | None = None) -> int:
    """Rows in a packed block. Long runs in each column beat a better fit to the cache.

    Given the matrix's `width`, blocks also shrink towards the L1 cache while the runs stay long.
    """
    threads = threads if entries > 40_000 else 1
    wanted = max(m / 65536, 0 if width is None else min(m / 2048, entries / width / 128))
    blocks = threads * math.ceil(wanted / threads)
    return 16 * math.ceil(m / blocks / 16)


def whole_packing_pays(m: int, n: int, entries: float, height: int) -> bool:
    """Each column has a record in each block, which is wasted unless it has entries there."""
    return entries >= n * math.ceil(m / height)


def intercept_inverse(classes: int) -> float:
    """Of the intercepts' Hessian, by its eigenvectors."""
    return (100 + 0.1 * classes) * classes**2


def intercept_cg_steps(m: int, classes: int) -> int:
    """Those that cost as much as forming and inverting that Hessian; none if they are too few."""
    direct = dense_gram(m, classes, 0, True) + intercept_inverse(classes)
    steps = int(direct / (2 * DENSE_ENTRY * m * classes))
    return steps if classes > 32 and steps >= 8 else 0


def bounds_pay(pass_cost: float, m: int, scatter_cost: float) -> bool:
    """Whether bounding a gradient's drift costs much less than the pass that it may save."""
    return pass_cost > 30 * m and scatter_cost < math.inf


def gram_limit(budget: float) -> int:
    """Of a path's columns. With its factor and new rows, a Gram entry may take 32 bytes."""
    return int(min(max(math.sqrt(max(budget, 0) / 64), GRAM_COLUMNS / 2), GRAM_COLUMNS))


def least_fall(pass_cost: float) -> float:
    """The ratio of two gammas below which a solve beats the passes of a path between them."""
    return LONGEST_STRIDE ** min(4 + 20 * ITERATION / max(pass_cost, 1.0), 60)
