"""Repeat the experiments of Wu and Xie's paper, and judge its claims.

Without files, TF-IDF matrices of IMDB reviews stand in for the paper's LIBSVM sets.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from benchmarks import catalogue, generated, report
from benchmarks.paper import claims, lasso, libsvm, logistic
from benchmarks.problem import Problem

DEFAULT_INSTANCES = {14: 4, 15: 2}  # by log2 n
PAPER_INSTANCES = dict.fromkeys((14, 15, 16), 100)
PACKAGES = ("tmap-l1", "scikit-learn")


def _parser() -> argparse.ArgumentParser:
    parser = report.command_line("paper", __doc__)
    parser.add_argument("files", nargs="*", help="LIBSVM files: plain, gzip, bzip2 or xz")
    parser.add_argument("--only", choices=["logistic", "lasso"])
    scale = parser.add_mutually_exclusive_group()
    scale.add_argument("--full", action="store_true", help="n = 2^14 to 2^16, 100 instances each")
    scale.add_argument("--tiny", action="store_true", help="small generated data, for testing")
    parser.add_argument("--sizes", type=int, nargs="+", metavar="LOG2_N", help="LASSO sizes")
    parser.add_argument("--instances", type=int, help="random LASSO instances of each size")
    parser.add_argument(
        "--cap", type=float, help="seconds for one run: 15, or 1500 with files or --full"
    )
    return parser


def _text_sets(options: argparse.Namespace) -> dict[str, Callable[[], Problem]]:
    if options.files:
        names = [Path(file).name for file in options.files]
        labels = names if len(set(names)) == len(names) else options.files
        return {k: partial(libsvm.read, f) for k, f in zip(labels, options.files, strict=True)}
    if options.tiny:
        return {"generated": partial(generated.word_like, 1000, 400, 15_000, 20)}
    kinds = ("words", "bigrams", "sentences")
    return {f"IMDB {terms}": partial(catalogue.reviews, terms) for terms in kinds}


def _instances(options: argparse.Namespace) -> dict[int, int]:
    counts = PAPER_INSTANCES if options.full else {9: 2} if options.tiny else DEFAULT_INSTANCES
    usual = max(counts.values())
    return {p: options.instances or counts.get(p, usual) for p in options.sizes or counts}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    cap = options.cap or (1500 if options.files or options.full else 15)
    if any(value is not None and not value > 0 for value in (options.cap, options.instances)):
        parser.error("--cap and --instances must be positive")
    if options.sizes and min(options.sizes) < 2:
        parser.error("--sizes must be at least 2")
    if options.update_docs and options.only:
        parser.error("--update-docs needs both experiments, as the claims rest on both")
    for file in options.files:  # a bad file should not surface an hour into the run
        try:
            libsvm.read(file)
        except ValueError as error:
            parser.exit(2, f"{error}\n")

    page = report.Report("paper.md", parser, options.update_docs)
    text, gauss = {}, {}
    if options.only != "lasso":
        text, sizes = logistic.run(_text_sets(options), cap)
        figure = page.figure("paper-logistic", logistic.plot(text), "Residual against iteration")
        page.section("logistic", sizes, logistic.table(text, cap), figure, packages=PACKAGES)
    if options.only != "logistic":
        gauss = lasso.run(_instances(options), cap)
        figure = page.figure("paper-lasso", lasso.plot(gauss, cap), "Box plots of time")
        page.section("lasso", lasso.table(gauss, cap), figure, packages=PACKAGES[:1])
    page.section("claims", claims.table(text, gauss, cap), packages=None)


if __name__ == "__main__":
    main()
