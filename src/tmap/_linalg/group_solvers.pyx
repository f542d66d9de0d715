"""The repaired Newton step under a `GroupPenalty`."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from tmap._core cimport Terms, terms_of
from tmap._linalg.face_cg cimport FaceCG
from tmap._linalg.gram_solver cimport BLOCK, GramSolver
from tmap._linalg.hessian cimport ProductHessian
from tmap._penalties.groups cimport (
    Group, GroupPenalty, bend_at, group_of, inner, is_at_kink, norm, own_terms, scale_of, slope_at,
    stiffness,
)
from tmap._runtime.native cimport Clock, simd

from tmap._linalg import gram_solver as _plain
from tmap._runtime import cost as _cost

cdef double ENTER = _plain.ENTER_SHARE, RELEASED = _plain.RELEASED_SHARE

include "group_cg.pxi"
include "group_gram.pxi"
