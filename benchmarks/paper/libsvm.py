"""Read a two-class data set in LIBSVM's format."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zlib
from pathlib import Path

import numpy as np
from sklearn.datasets import load_svmlight_file

from benchmarks.problem import Problem

_UNPACKERS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_WIDE_MARKS = {b"\xff\xfe\0\0": "utf-32", b"\0\0\xfe\xff": "utf-32"}
_WIDE_MARKS |= {b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}


def _plain_text(content: bytes) -> bytes:
    """Undo compression and byte-order marks, which are told by content and not by file name."""
    for magic, unpack in _UNPACKERS.items():
        if content.startswith(magic):
            content = unpack(content)
    for mark, encoding in _WIDE_MARKS.items():
        if content.startswith(mark):
            content = content.decode(encoding).encode()
    return content.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def read(path: str | Path) -> Problem:
    """The logistic problem on a file's data with gamma = 1 / m. The larger label is +1."""
    try:
        A, labels = load_svmlight_file(io.BytesIO(_plain_text(Path(path).read_bytes())))
    except (OSError, EOFError, ValueError, OverflowError, lzma.LZMAError, zlib.error) as error:
        cause = str(getattr(error, "strerror", None) or error)[:200]
        raise ValueError(
            f"{path}: cannot read lines of 'label index:value ...': {cause}"
        ) from error
    if not labels.size:
        raise ValueError(f"{path}: has no rows")
    if not (np.isfinite(A.data).all() and np.isfinite(labels).all()):
        raise ValueError(f"{path}: holds NaN or infinity")
    classes = np.unique(labels)
    if classes.size != 2:
        raise ValueError(f"{path}: needs exactly two labels, but has {classes.size}")
    if not A.data.any():
        raise ValueError(f"{path}: has no nonzero feature")
    if max(A.nnz, *A.shape) < 2**31:  # LIBLINEAR refuses the loader's 64-bit indices
        A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return Problem("logistic", A, np.where(labels == classes[1], 1.0, -1.0), 1 / labels.size)
