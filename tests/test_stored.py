"""Pickles from every format still open. Run this file to add a sample of the current format."""

import dataclasses
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from reference import Model, assert_certified

import tmap
from tmap import _result, estimators

STORED = Path(__file__).with_name("stored")
RESULTS = ("params", "result", "multinomial", "path", "cross_validation")


def make_sample():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40, 5))
    counts = rng.poisson(np.exp(A[:, 0])).clip(0, 2)
    models = [getattr(estimators, name)() for name in estimators.__all__]
    models = [model.fit(A, counts) for model in models]
    return {
        "A": A,
        "b": counts,
        "params": tmap.Params(c=0.5),
        "result": tmap.lasso(A, counts, 3.0, fit_intercept=True),
        "multinomial": tmap.multinomial(A, counts, 0.05),
        "path": tmap.path(A, counts, n_gammas=4),
        "cross_validation": tmap.cross_validate(A, counts, cv=3, n_gammas=4),
        "estimators": [(model, model.predict(A)) for model in models],
    }


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("format_number", range(1, _result.FORMAT + 1))
def test_every_format_opens_whole(format_number):
    sample = pickle.loads((STORED / f"format-{format_number}.pickle").read_bytes())
    A, b, result, path = sample["A"], sample["b"], sample["result"], sample["path"]
    for stored in [*(sample[name] for name in RESULTS), *result.history]:
        assert set(vars(stored)) == {field.name for field in dataclasses.fields(stored)}
        assert type(stored).__name__ in repr(stored)
    assert sample["params"] == tmap.Params(c=0.5)
    assert_certified(result, "lasso", A, b, 3.0, fit_intercept=True)
    assert_certified(sample["multinomial"], "multinomial", A, b, 0.05)
    assert Model("lasso", A, b, path.gammas[-1]).kkt(path.coefs[-1]) <= 1e-6
    chosen = sample["cross_validation"]
    assert_certified(chosen.result, "lasso", A, b, chosen.best_gamma)
    assert len(sample["estimators"]) == 7
    for model, predictions in sample["estimators"]:
        np.testing.assert_allclose(model.predict(A), predictions)
        np.testing.assert_allclose(model.fit(A, b).predict(A), predictions, atol=1e-4)


def test_pickles_name_public_modules_only():
    strings = {str(argument) for _, argument, _ in pickletools.genops(pickle.dumps(make_sample()))}
    assert {name for name in strings if name.startswith("tmap")} == {"tmap", "tmap.estimators"}


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(_result, "FORMAT", _result.FORMAT + 1)
        stored = pickle.dumps(tmap.Params())
    with pytest.raises(ValueError, match="newer tmap"):
        pickle.loads(stored)


if __name__ == "__main__":
    STORED.mkdir(exist_ok=True)
    with (STORED / f"format-{_result.FORMAT}.pickle").open("xb") as file:
        pickle.dump(make_sample(), file, protocol=4)
