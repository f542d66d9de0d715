"""The families, compiled together. Each included file holds one: its kernel and its `Family`."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt

from tmap._families.loss cimport BLOCK, CHANGE, DERIVATIVES, Job, RowLoss, total
from tmap._linalg.row_weights cimport RowWeights
from tmap._runtime.native cimport simd

from tmap._families.family import NEGLIGIBLE_LOSS, Classifier, Family, Targets
from tmap._input import checks

FAMILIES = {}


def register(kind):
    FAMILIES[kind.name] = kind()
    return kind


def family_named(name):
    return FAMILIES[checks.choice("loss", name, FAMILIES)]


include "lasso.pxi"
include "logistic.pxi"
include "poisson.pxi"
include "multinomial.pxi"
