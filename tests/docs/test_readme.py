"""The Python in the README and the manual runs, and does what its text says."""

import re
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]


def run(page, name="result"):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        exec(code, names)
    return names[name]


def test_the_readme():
    result = run("README.md")
    assert result.success
    assert list(result.support) == [0, 1, 2, 3, 4]


def test_the_api_page():
    expected = [3 - np.arcsinh(1), 0, np.arcsinh(1) - 2]
    np.testing.assert_allclose(run("docs/api.md").x, expected, atol=1e-6)


def test_the_pages_on_penalties_signals_and_survival():
    assert set(range(6)) <= set(run("docs/penalties.md", "grouped").result.support)
    np.testing.assert_allclose(run("docs/signals.md").x[:3], [1 + 2j, -3j, 0.5], atol=1e-5)
    assert {0, 1} <= set(run("docs/survival.md", "search").result.support)
