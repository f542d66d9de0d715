"""The paper's experiments run from end to end, read users' files, and judge fairly."""

import bz2
import gzip
import lzma
import math
import shutil

import pytest
from numpy.testing import assert_array_equal

from benchmarks import harness, report
from benchmarks.ladder import Arrival
from benchmarks.paper import claims, libsvm
from benchmarks.paper.__main__ import main
from benchmarks.paper.methods import PUBLISHED, RESIDUALS, TUNED, Run

TEXT = "2 1:0.5 3:2\n1 2:-1\n2 1:4\n"


def test_tiny_run_fills_the_page(tmp_path, monkeypatch):
    pytest.importorskip("sklearn", minversion="1.8")  # as benchmarks/requirements.txt asks
    shutil.copy(report.DOCS / "paper.md", tmp_path)
    monkeypatch.setattr(report, "DOCS", tmp_path)
    monkeypatch.setattr(harness, "SETTLE_SECONDS", 0)
    main(["--tiny", "--update-docs"])
    page = (tmp_path / "paper.md").read_text(encoding="utf-8")
    rows = [line for line in page.splitlines() if line.startswith(("| generated | 1e", "| 2^9"))]
    assert len(rows) == 3 + 9
    assert not any(">" in row for row in rows)  # every method reached every residual
    assert page.count("**Held") + page.count("**Did not hold") == 12
    assert len(list(tmp_path.glob("figures/paper-*.png"))) == 2


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        *(module.compress(TEXT.encode()) for module in (gzip, bz2, lzma)),
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-32")),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r")),
    ],
    ids=["plain", "gzip", "bzip2", "xz", "bom", "utf-16", "utf-32", "crlf", "cr"],
)
def test_libsvm_file_is_read_however_it_was_saved(tmp_path, content):
    (tmp_path / "data").write_bytes(content)
    problem = libsvm.read(tmp_path / "data")
    assert_array_equal(problem.A.toarray(), [[0.5, 0, 2], [0, -1, 0], [4, 0, 0]])
    assert_array_equal(problem.b, [1, -1, 1])
    assert problem.gamma == 1 / 3


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"", "no rows"),
        (b"1 1:1\n2 1:1\n3 1:1\n", "two labels"),
        (b"label,x\n1,2\n", "label index:value"),
        (b"1 1:nan\n2 1:1\n", "NaN"),
        (b"1\n2\n", "no nonzero"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "ended before"),
    ],
    ids=["missing", "empty", "classes", "csv", "nan", "featureless", "truncated"],
)
def test_bad_file_is_named(tmp_path, capsys, content, cause):
    file = tmp_path / "broken.svm"
    if content is not None:
        file.write_bytes(content)
    with pytest.raises(SystemExit, match="2"):
        main([str(file)])
    message = capsys.readouterr().err
    assert message.startswith(str(file))
    assert cause in message


def test_speed_verdict_follows_the_times():
    cases = {
        "a": {"slow": 9.0, "quick": 2.0, PUBLISHED: 1.0, TUNED: 0.1},
        "b": {"slow": math.inf, "quick": math.inf, PUBLISHED: math.inf, TUNED: 1.0},
    }
    assert claims.fastest(cases, TUNED, cap=10).startswith("**Held** (2 of 2): speed-up 10.00x")
    assert claims.fastest(cases, PUBLISHED, cap=10).startswith("**Held in part** (1 of 2)")
    assert claims.fastest(cases, PUBLISHED, cap=10, by=3).startswith("**Did not hold**")


def test_unfinished_run_upholds_no_claim():
    finished = Run(dict.fromkeys(RESIDUALS, Arrival(1.0, 5)), nonzeros=[9, 4, 7, 4, 4])
    text = {"set": {PUBLISHED: Run(nonzeros=[3, 3]), TUNED: finished, "AltN": Run()}}
    assert claims.settles_at(finished.nonzeros) == 4
    for judge in (claims.few_iterations, claims.few_extra_iterations, claims.early_support):
        assert judge(text, PUBLISHED).startswith("**Did not hold**")
        assert judge(text, TUNED).startswith("**Held**")
