"""Measure tmap against its performance targets, which docs/targets.md states."""

from __future__ import annotations

from benchmarks import report
from benchmarks.targets import dct, estimators, pursuit, size, speed, tweedie

TARGETS = {
    measure.__name__: measure
    for measure in (
        *(speed.tolerance, speed.passes, speed.tall, speed.threads, speed.small, speed.intercept),
        *(estimators.lasso_cv, estimators.many_targets, tweedie.tweedie),
        *(size.memory, size.genotypes, size.largest, size.scaling),
        *(dct.operator, pursuit.pursuit),
    )
}


def main() -> None:
    parser = report.command_line("targets", __doc__)
    parser.add_argument("names", nargs="*", help=f"default: {' '.join(TARGETS)}")
    options = parser.parse_args()
    report.check_names(parser, options.names, TARGETS)
    page = report.Report("targets.md", parser, options.update_docs)
    for name in options.names or TARGETS:
        print(f"## {name}", flush=True)
        page.section(name, TARGETS[name](), signed=False)


if __name__ == "__main__":
    main()
