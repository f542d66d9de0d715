"""Array types of the internals. Every Vector and Indices is contiguous."""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.int64]
