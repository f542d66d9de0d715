"""R's glmnet in a process that stays up, so that a timed call is the fit and one line each way."""

from __future__ import annotations

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import io

from benchmarks.paths.study import Fit, Study

FAMILIES = {"lasso": "gaussian", "logistic": "binomial"}


class Glmnet:
    def __init__(self, study: Study) -> None:
        self._study = study
        with tempfile.TemporaryDirectory() as folder:
            if study.is_sparse:
                io.mmwrite(Path(folder, "A.mtx"), study.A, precision=17, symmetry="general")
            arrays = {"b": study.b, "lambda": study.alphas} | (
                {} if study.is_sparse else {"A": study.A}
            )
            for name, values in arrays.items():
                Path(folder, name).write_bytes(values.tobytes("F"))
            script, family = Path(__file__).with_suffix(".R"), FAMILIES.get(study.loss, study.loss)
            self._r = subprocess.Popen(
                ["Rscript", script, family, str(len(study.b))],
                cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1,
            )  # fmt: skip
            self._numbers()  # it has read them

    def solve(self, threshold: float | None) -> int:
        """The number under which R keeps the fit."""
        print("solve", threshold or "NA", file=self._r.stdin)
        return int(self._numbers()[0])

    def fit(self, number: int) -> Fit:
        print("show", number, file=self._r.stdin)
        points, classes = self._numbers().astype(int)
        coefs = np.zeros((classes, points, self._study.A.shape[1]))
        for own in coefs:
            features, places, values = self._numbers().reshape(3, -1)
            own[places.astype(int), features.astype(int)] = values
        intercepts = self._numbers().reshape(points, classes)
        if classes == 1:
            return Fit(coefs[0], intercepts[:, 0])
        return Fit(np.moveaxis(coefs, 0, -1), intercepts)

    def _numbers(self) -> np.ndarray:
        if not (line := self._r.stdout.readline()):
            raise RuntimeError("R has stopped; is its glmnet package installed?")
        return np.array(line.split(), np.float64)
