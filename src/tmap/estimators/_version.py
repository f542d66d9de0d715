"""The release of scikit-learn that is installed."""

import sklearn

SKLEARN = tuple(map(int, sklearn.__version__.split(".")[:2]))
