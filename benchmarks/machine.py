"""Describe this machine and the solvers' versions. The docs' tables must all come from one."""

from __future__ import annotations

import subprocess
from importlib import metadata

from benchmarks import report

PACKAGES = [
    "numpy",
    "scipy",
    "tmap-l1",
    "adelie",
    "celer",
    "dask",
    "dask-glm",
    "glum",
    "liblinear-multicore",
    "numba",
    "pybiglasso",
    "pylops",
    "scikit-learn",
    "scikit-survival",
    "skglm",
    "spgl1",
]


def main() -> None:
    parser = report.command_line("machine", __doc__)
    update = parser.parse_args().update_docs
    versions = [f"{name} {metadata.version(name)}" for name in PACKAGES]
    ask = ["Rscript", "-e", 'cat(format(packageVersion("glmnet")))']
    versions.append(f"R's glmnet {subprocess.check_output(ask, text=True)}")
    text = f"{report.hardware()}; {', '.join(versions)}."
    print(text)
    if update:
        report.replace_section(report.MACHINE_PAGE, "machine", text)


if __name__ == "__main__":
    main()
