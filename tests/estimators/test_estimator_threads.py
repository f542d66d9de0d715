"""A fit on one thread wakes no other: neither BLAS's nor OpenMP's."""

import os
import subprocess
import sys

import pytest

pytest.importorskip("sklearn")

SCRIPT = """
import os, re, time
from pathlib import Path
import numpy as np, scipy.sparse as sp
from threadpoolctl import threadpool_limits
from tmap import estimators as e

def wakings():
    "How often each other thread has gone to sleep, once they all have."
    while True:
        tasks = set(Path("/proc/self/task").iterdir()) - {Path(f"/proc/self/task/{os.getpid()}")}
        reports = [(task / "status").read_text() for task in sorted(tasks)]
        if all(re.search(r"State:\\s+S", report) for report in reports):
            return [re.search(r"\\nvoluntary_ctxt_switches.*", report)[0] for report in reports]
        time.sleep(0.01)

def report(name, run):
    before = wakings()
    run()
    if wakings() != before:
        print(name)

X = np.random.default_rng(0).standard_normal((12000, 100))
two, three, weights = X[:, 0] > 0, np.digitize(X[:, 0], [-1, 1]), 1 + X[:, 1] ** 2
sparse = sp.csr_array(X * (X > 0))
cv = {"Cs": [0.01], "cv": 2, "n_jobs": 1}
report("control", lambda: X.T @ X)
for name, model, A, y in [
    ("binary", e.LogisticRegressionCV(**cv), X, two),
    ("multinomial", e.LogisticRegressionCV(**cv, scoring="neg_log_loss"), X, three),
    ("sparse", e.LogisticRegressionCV(**cv), sparse, two),
    ("liblinear", e.LogisticRegression(C=0.01, solver="liblinear", n_jobs=1), sparse, two),
    ("lasso", e.LassoCV(alphas=2, cv=2, n_jobs=1), X, X[:, 0]),
    ("elastic net", e.ElasticNetCV(alphas=2, cv=2, n_jobs=1), sparse, X[:, 0]),
]:
    report(name, lambda: model.fit(A, y, weights))
with threadpool_limits(1, "openmp"):
    for model in (e.ElasticNet(0.1), e.PoissonRegressor()):
        report(model, lambda: model.fit(X, three, weights))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_one_job_wakes_no_thread():
    pytest.importorskip("threadpoolctl")
    environment = {**os.environ, "OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, env=environment, timeout=300
    )
    assert run.returncode == 0, run.stderr
    if "control" not in run.stdout:
        pytest.skip("BLAS has no threads here")
    assert run.stdout.splitlines() == ["control"]
