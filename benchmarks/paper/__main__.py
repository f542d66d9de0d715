"""Repeat the experiments of Wu and Xie's paper, and judge its claims.

TF-IDF matrices of IMDB reviews stand in for the paper's LIBSVM sets. Files are run beside them.
"""

from __future__ import annotations

import argparse
import re
import shlex
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from benchmarks import catalogue, generated, report
from benchmarks.paper import claims, counts, lasso, libsvm, logistic
from benchmarks.problem import Problem

DEFAULT_INSTANCES = {14: 5, 15: 3, 16: 1}  # by log2 n
PAPER_INSTANCES = dict.fromkeys((14, 15, 16), 100)
DEFAULT_CAP, FULL_CAP = 30, 1500


def _parser() -> argparse.ArgumentParser:
    parser = report.command_line("paper", __doc__)
    parser.add_argument("files", nargs="*", help="LIBSVM files: plain, gzip, bzip2 or xz")
    parser.add_argument("--files-only", action="store_true", help="leave out the IMDB sets")
    parser.add_argument("--only", choices=["logistic", "lasso", "counts"])
    scale = parser.add_mutually_exclusive_group()
    scale.add_argument("--full", action="store_true", help="n = 2^14 to 2^16, 100 instances each")
    scale.add_argument("--tiny", action="store_true", help="small generated data, for testing")
    parser.add_argument("--sizes", type=int, nargs="+", metavar="LOG2_N", help="LASSO sizes")
    parser.add_argument("--instances", type=int, help="random LASSO instances of each size")
    parser.add_argument(
        "--cap",
        type=float,
        help=f"seconds for a baseline: {DEFAULT_CAP}, or {FULL_CAP} with --full",
    )
    return parser


def _logistic_sets(options: argparse.Namespace) -> dict[str, Callable[[], Problem]]:
    if options.files_only:
        sets = {}
    elif options.tiny:
        sets = {"generated": partial(generated.word_like, 1000, 400, 15_000, 20)}
    else:
        kinds = ("words", "bigrams", "sentences")
        sets = {f"IMDB {terms}": partial(catalogue.reviews, terms) for terms in kinds}
    for file in options.files:
        name = re.sub(r"\.(gz|bz2|xz)$", "", Path(file).name)
        while name in sets:
            name += "'"
        sets[name] = partial(libsvm.read, file)
    return sets


def _signature(program: str, arguments: Sequence[str], files: Sequence[str]) -> str:
    """The command, without the folders of its files: those mean nothing on another machine."""
    words = [Path(w).name if w in files else w for w in arguments if w != "--update-docs"]
    return f"Measured by `{' '.join([program, *map(shlex.quote, words)])}`."


def _instances(options: argparse.Namespace) -> dict[int, int]:
    grid = PAPER_INSTANCES if options.full else {9: 2} if options.tiny else DEFAULT_INSTANCES
    usual = max(grid.values())
    return {p: options.instances or grid.get(p, usual) for p in options.sizes or grid}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    arguments = sys.argv[1:] if arguments is None else arguments
    options = parser.parse_intermixed_args(arguments)
    cap = options.cap or (FULL_CAP if options.full else DEFAULT_CAP)
    if any(value is not None and not value > 0 for value in (options.cap, options.instances)):
        parser.error("--cap and --instances must be positive")
    if options.sizes and min(options.sizes) < 2:
        parser.error("--sizes must be at least 2")
    if options.files_only and not options.files:
        parser.error("--files-only needs a file")
    for file in options.files:  # a bad file should not surface an hour into the run
        try:
            libsvm.read(file)
        except ValueError as error:
            parser.exit(2, f"{error}\n")

    page = report.Report("paper.md", parser, options.update_docs)
    publish = partial(page.section, signed=False)
    signature = _signature(parser.prog, arguments, options.files)
    if options.only in (None, "logistic"):
        text, sizes = logistic.run(_logistic_sets(options), cap)
        figure = page.figure("paper-logistic", logistic.plot(text), "Residual against iteration")
        publish("logistic", sizes, logistic.table(text), figure, signature)
        publish("logistic claims", claims.of_logistic(text))
    if options.only in (None, "lasso"):
        gauss = lasso.run(_instances(options), cap)
        figure = page.figure("paper-lasso", lasso.plot(gauss), "Box plots of time")
        publish("lasso", lasso.table(gauss), figure, signature)
        publish("lasso claims", claims.of_lasso(gauss))
    if options.only == "counts":
        files = {Path(file).name: libsvm.read(file) for file in options.files}
        publish("counts", counts.lasso_table(), counts.logistic_table(files), signature)


if __name__ == "__main__":
    main()
