"""The families, compiled together. Each included file holds one: its kernel and its `Family`."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt

from tmap._core cimport clip
from tmap._families.loss cimport BLOCK, CHANGE, DERIVATIVES, Job, RowLoss, total
from tmap._linalg.row_weights cimport RowWeights
from tmap._runtime.native cimport simd

from tmap._families.family import NEGLIGIBLE_LOSS, Classifier, Family, LogLink, Targets
from tmap._input import checks

FAMILIES = {}


def register(kind):
    FAMILIES[kind.name] = kind
    return kind


def family_named(name, given=()):
    """Set up with those of the `given` keywords that are its own."""
    kind = FAMILIES[checks.choice("loss", name, FAMILIES)]
    return kind(**{keyword: given[keyword] for keyword in kind.keywords if keyword in given})


include "lasso.pxi"
include "logistic.pxi"
include "poisson.pxi"
include "multinomial.pxi"
include "binomial.pxi"
include "negative_binomial.pxi"
include "tweedie.pxi"
include "huber.pxi"
