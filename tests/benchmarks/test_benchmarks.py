"""The benchmark harness measures what it says, and the regression gate can fail."""

import importlib.util
import json
import math
import shutil
import time

import numpy as np
import pytest
from reference import make_problem

from benchmarks import compare, generated, race, report
from benchmarks.catalogue import PROBLEMS
from benchmarks.harness import Worker
from benchmarks.ladder import Arrival, Entry, climb
from benchmarks.paths import solvers as path_solvers
from benchmarks.paths.study import Study
from benchmarks.peers import SOLVERS
from benchmarks.problem import Problem
from benchmarks.targets import dct
from benchmarks.targets.__main__ import TARGETS

_spec = importlib.util.spec_from_file_location("gate", report.DOCS.parent / ".ci/regressions.py")
gate = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(gate)
COUNT, TIME = "solves.Counts.track_iterations(text)", "solves.OneThread.time_solve(text)"


class InProcess:
    def call(self, function, *arguments, limit=None):
        return function(*arguments)


def test_optimality_measures_on_a_problem_solved_by_hand():
    problem = Problem("lasso", np.eye(3), np.array([3.0, -0.5, -4.0]), 2.0)
    assert problem.gamma_max() == 4
    assert problem.kkt(np.array([1.0, 0, -2])) == problem.residual(np.array([1.0, 0, -2])) == 0
    assert problem.kkt(np.zeros(3)) == 1
    assert problem.kkt(np.array([1.0, 0.5, -2])) == 1.5
    assert problem.residual(np.zeros(3)) == pytest.approx(math.sqrt(5))


def test_ladder_trusts_the_check_and_not_the_tolerance():
    boastful = Entry(solve=lambda tol: tol, error=lambda tol: max(50 * tol, 1e-4))
    arrivals = climb(InProcess(), lambda: boastful, (), {1e-2: 1, 1e-5: 15}, cap=1)
    assert arrivals[1e-2].rung >= 4
    assert arrivals[1e-5] == Arrival(math.inf)


def test_progress_tells_a_timeout_from_a_peer_that_stalls(monkeypatch, capsys):
    arrivals = dict(zip(compare.TARGETS, [Arrival(), Arrival(timed_out=True)], strict=True))
    monkeypatch.setattr(compare, "climb", lambda *_: arrivals)
    compare.run(["any"], ["celer"], None, as_given=False, cap=7)
    assert capsys.readouterr().out.endswith("1e-02: not reached  1e-05: > 7\n")


def test_worker_outlives_a_timeout_and_reports_errors():
    with Worker() as worker:
        with pytest.raises(TimeoutError):
            worker.call(time.sleep, 60, limit=0.1)
        with pytest.raises(RuntimeError, match="ValueError"):
            worker.call(math.sqrt, -1)
        assert worker.call(math.sqrt, 4) == 2


@pytest.mark.parametrize("solver", ["tmap", "scikit-learn", "glum"])
@pytest.mark.parametrize("loss", ["lasso", "logistic"])
def test_solvers_are_given_the_same_problem(solver, loss):
    pytest.importorskip("sklearn", minversion="1.8")  # as benchmarks/requirements.txt asks
    problem = generated.autoregressive(80, 12, 0.3, loss, density=0.5)
    assert problem.kkt(SOLVERS[solver](problem)(1e-8)) < 1e-3


def test_shortlist_has_a_peer_for_every_problem_and_target():
    shortlist = json.loads(compare.SHORTLIST.read_text())
    for name in PROBLEMS:
        entered = [compare.first_rungs(name, solver, shortlist) for solver in shortlist[name]]
        assert set().union(*entered) == set(compare.TARGETS)
        assert set(shortlist[name]) <= set(SOLVERS) - {"tmap"}


def test_summary_shows_losses():
    def times(seconds):
        return dict.fromkeys(compare.TARGETS, Arrival(seconds))

    results = {
        "won": {"tmap": times(1.25), "celer": times(math.inf)},
        "lost": {"tmap": times(2.0), "celer": times(3.0), "skglm": times(1.0)},
    }
    won, lost, mean, _ = compare.summary(results, cap=10).splitlines()[2:]
    assert "| none | > 10 | 1.25 | > 8.0x |" in won
    assert "| skglm | 1.00 | 2.00 | **0.50x, slower** |" in lost
    assert "**0.5x**" in mean  # the bound counts for nothing
    assert len(compare.plot(results, cap=10).axes[0].patches) == 2


def test_a_peer_is_stopped_early_only_if_another_has_met_every_target():
    loose, tight = compare.TARGETS
    ours = {"tmap": {loose: Arrival(0.1), tight: Arrival(0.1)}}
    assert compare.time_limit(ours, 120) == 120
    assert compare.time_limit(ours | {"celer": {loose: Arrival(1), tight: Arrival()}}, 120) == 120
    finished = ours | {"celer": {loose: Arrival(1), tight: Arrival(10)}}
    assert 10 < compare.time_limit(finished, 120) < 20


def test_a_race_leaves_unfinished_peers_out_of_its_mean():
    cells = {
        "won": {"tmap": race.Cell(1, "1"), "glmnet": race.Cell(4, "4")},
        "open": {"tmap": race.Cell(0.1, "0.1"), "glmnet": race.Cell(math.inf, "> 10")},
        "close": {"tmap": race.Cell(1, "1"), "glmnet": race.Cell(1, "1")},
    }
    _, bound, close, mean, worst = race.summary(cells, ["tmap", "glmnet"], 10, 2).splitlines()[2:]
    assert "| > 100.0x |" in bound and "**1.0x, missed**" in close
    assert "**2.0x**" in mean and "**1.0x**" in worst


@pytest.mark.parametrize("density", [None, 0.5])
@pytest.mark.parametrize("loss", ["lasso", "logistic", "poisson", "multinomial", "cox"])
@pytest.mark.parametrize("solver", ["tmap", "glmnet"])
def test_path_check_passes_the_answer_and_sees_one_wrong_point(solver, loss, density):
    if solver == "glmnet" and not shutil.which("Rscript"):
        pytest.skip("needs R")
    A, b, _ = make_problem(loss, 120, 8, density)
    if loss == "cox":  # glmnet has its own rule for a censored row that ties with an event
        b = np.c_[b[:, 0] + 1 + 1e-6 * (1 - b[:, 1]), b[:, 1]]
    study = Study(loss, 3 * A, b > 0 if loss == "logistic" else b, 0.05)
    runner = path_solvers.SOLVERS[solver][0](study)
    fit = runner.fit(runner.solve(1e-6 if solver == "tmap" else 1e-14))
    assert study.worst_kkt(fit) < (1e-4 if solver == "tmap" else race.TARGET)
    assert not fit.coefs[0].round(9).any() and fit.coefs[1].any()
    assert study.worst_kkt(fit._replace(coefs=fit.coefs[:99])) == math.inf
    fit.coefs[50] = fit.coefs[40]
    assert study.worst_kkt(fit) > 0.1


def test_tables_of_two_machines_are_not_mixed(monkeypatch, capsys):
    monkeypatch.setattr(report, "hardware", lambda: "An abacus")
    with pytest.raises(SystemExit):
        report.Report("benchmarks.md", report.command_line("paths", None), update=True)
    assert "the docs are of another machine" in capsys.readouterr().err


def test_partial_dct_has_orthonormal_rows_and_counts_calls():
    problem = dct.recovery_problem(256)
    problem.A.calls = 0
    np.testing.assert_allclose(problem.A @ (problem.A.T @ problem.b), problem.b)
    assert problem.A.calls == 2
    assert 0 < dct.fista_calls(problem) < dct.FISTA_LIMIT


@pytest.mark.parametrize(
    "section",
    ["compare", "compare-as-given", "paths", "paths-defaults", "penalties", "machine", *TARGETS],
)
def test_docs_have_a_place_for_each_result(tmp_path, section):
    page = tmp_path / "page.md"
    name = "targets.md" if section in TARGETS else "benchmarks.md"
    page.write_bytes((report.DOCS / name).read_bytes())
    for text in ("stale figures", "fresh figures"):
        report.replace_section(page, section, text)
    text = page.read_text(encoding="utf-8")
    assert "fresh figures" in text
    assert "stale figures" not in text


@pytest.mark.parametrize(
    ("runs", "message", "status"),
    [
        ([({COUNT: 20, TIME: 1.0}, {COUNT: 20, TIME: 1.4})], "", 0),
        ([({COUNT: 20}, {COUNT: 21})], "", 1),
        ([({COUNT: 20}, {COUNT: 21})], "Accept-regression: iterations(text) each is cheaper", 0),
        ([({COUNT: 20}, {COUNT: 21})], "Accept-regression: iterations(text)\nno reason", 1),
        ([({COUNT: 20}, {COUNT: 21})], "Accept-regression: cg_steps another benchmark", 1),
        ([({TIME: 1.0}, {TIME: 3.0}), ({TIME: 1.0}, {TIME: 1.1})], "", 0),
        ([({TIME: 1.0}, {TIME: 3.0}), ({TIME: 1.0}, {TIME: 2.5})], "", 1),
        ([({COUNT: 20}, {COUNT: None})], "Accept-regression: Counts cannot excuse this", 1),
        ([({COUNT: 20}, {})], "", 1),
        ([({COUNT: None}, {COUNT: 20})], "", 0),
    ],
)
def test_gate_verdict(monkeypatch, runs, message, status):
    pending = iter(runs)
    monkeypatch.setattr(gate, "git", lambda command, *_: message if command == "log" else "abc")
    monkeypatch.setattr(gate, "asv", lambda *_: None)
    monkeypatch.setattr(gate, "measure", lambda *_: next(pending))
    assert gate.main() == status
