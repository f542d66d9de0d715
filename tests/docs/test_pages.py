"""The Python in the README and the manual runs, and does what its text says."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import tmap

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def run(page, name="result"):
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    return names[name]


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")
    monkeypatch.chdir(tmp_path)


def test_the_readme(in_a_clone, capsys):
    assert run("README.md", "search").result.success
    printed = capsys.readouterr().out
    assert "species=Adelie" in printed
    lasso, own_loss, table = blocks("README.md", "python")
    first, second, *_, last = printed.splitlines()
    assert f"# {first}\n" in lasso and f"# {second}\n" in own_loss and f"# {last}\n" in table


def generated_rows(section):
    text = (ROOT / "docs" / "benchmarks.md").read_text("utf-8")
    table = re.search(f"<!-- begin {section} -->(.*)<!-- end {section} -->", text, re.DOTALL)[1]
    return re.findall(r"^\| (.*?) \|.*\| \**([^|*]*)\** \|$", table, re.MULTILINE)[2:]


def test_the_readme_has_the_figures_of_the_generated_tables():
    expected = []
    for section in ("compare", "paths", "paths-defaults", "penalties"):
        *problems, (mean_label, mean), (worst_label, worst) = generated_rows(section)
        assert mean_label.startswith("Geometric mean") and worst_label == "Worst"
        counted = [name for name, speed_up in problems if not speed_up.startswith((">", "-"))]
        expected.append((str(len(counted)), mean, worst))
    readme = (ROOT / "README.md").read_text("utf-8")
    assert re.findall(r"^\| (\d+) .* \| (\S+) \| (\S+) \|$", readme, re.MULTILINE) == expected


def test_the_formula_for_kkt(capsys):
    assert run("docs/reliability.md").success
    by_formula, reported = map(float, capsys.readouterr().out.split())
    assert by_formula == pytest.approx(reported, rel=1e-6) and reported > 0


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_tutorial_prints_what_it_shows(in_a_clone, capsys, pictures):
    assert run("docs/index.md", "search").classes.tolist() == ["female", "male"]
    assert capsys.readouterr().out == "".join(blocks("docs/index.md", "text"))
    assert (pictures / "penguins.png").stat().st_size


def test_the_reference_covers_every_public_name():
    listed = re.findall(
        r"^\.\. auto(?:function|class|exception):: (\w+)",
        "".join(blocks("docs/reference.md", "{eval-rst}")),
        re.MULTILINE,
    )
    assert sorted(listed) == sorted(tmap.__all__)


def test_the_api_page():
    expected = [3 - np.arcsinh(1), 0, np.arcsinh(1) - 2]
    np.testing.assert_allclose(run("docs/api.md").x, expected, atol=1e-6)


def test_the_page_on_model_selection(capsys):
    assert {2, 8} <= set(run("docs/model-selection.md", "search").result_1se.support)
    assert int(capsys.readouterr().out.split()[0]) <= 5


def test_the_page_on_estimators(capsys):
    pipeline = run("docs/estimators.md", "model")
    assert type(pipeline[-1]).__module__.startswith("sklearn.")
    assert float(capsys.readouterr().out.split()[0]) > 0.95


def test_the_pages_on_penalties_signals_and_survival():
    assert set(range(6)) <= set(run("docs/penalties.md", "grouped").result.support)
    np.testing.assert_allclose(run("docs/signals.md").x[:3], [1 + 2j, -3j, 0.5], atol=1e-5)
    assert {0, 1} <= set(run("docs/survival.md", "search").result.support)
