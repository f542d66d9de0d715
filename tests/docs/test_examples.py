"""Each example runs, and reaches the outcome that it is there to show."""

import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def test_classify(capsys):
    pytest.importorskip("sklearn")
    names = run("classify")
    assert names["accuracy"] > 0.95
    assert 0 < len(names["fit"].support) < 15
    assert "Accuracy on 143 unseen tumours" in capsys.readouterr().out


def test_recover_signal():
    names = run("recover_signal")
    assert set(np.flatnonzero(names["spectrum"])) <= set(names["result"].support)
    assert names["error"] < 0.06


def test_custom_loss():
    robust, *least_squares = run("custom_loss")["errors"]
    assert robust < 0.05 and min(least_squares) > 0.5


def test_select_factors(pictures):
    pytest.importorskip("statsmodels")
    names = run("select_factors")
    assert "party" in names["kept"] and "income" not in names["kept"]
    assert set(names["fit"].support) == set(
        np.flatnonzero(np.isin(names["labels"], [*names["kept"]]))
    )
    assert (pictures / "select_factors.png").stat().st_size


def test_recover_image(pictures):
    with_zeros, by_pursuit = run("recover_image")["errors"]
    assert with_zeros > 0.05 and by_pursuit < 1e-5
    assert (pictures / "recover_image.png").stat().st_size
