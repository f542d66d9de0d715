"""Programs written for a release keep working, and its pickles open whole.

A release has a record in tests/stored: facts about its interface, calls with their answers, and
a pickle of each answer. Anything may be added to tmap, but every recorded fact must still hold.
To record a release, install it and run `python tests/results/test_released.py VERSION`.
Two releases called themselves 0.1.0, so the record of the later one has its commit in its name.
"""

import functools
import importlib.util
import inspect
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from matplotlib.figure import Figure
from released_facts import answer, broken, interface, without_route
from scipy.sparse.linalg import aslinearoperator
from sklearn.model_selection import GroupKFold

import tmap
from tmap import estimators

STORED = Path(__file__).parents[1] / "stored"
RELEASES = sorted(path.stem.removeprefix("release-") for path in STORED.glob("release-*.json"))
TOLERANCE = 2e-5  # two solves that each meet the default tol differ by less

# Deliberate changes: the one other value that a fact of a release may have.
EXCEPTIONS = {
    # A grid that ended at 0.01 of gamma_max could stop short of the best score, and so choose a
    # wrong model in silence. None extends it. A call that gives min_ratio or gammas is unchanged.
    "0.1.0": {"tmap.cross_validate(min_ratio) default": "None"},
}

# Calls that list what there is, and so may give more after the answers on record.
GROWING = {"list(tmap.Status)"}

# What the next record will hold. A record carries its own calls and data, so these may change.
DEFAULTS = {
    "x0": None,
    "fit_intercept": False,
    "sample_weight": None,
    "offset": None,
    "standardize": False,
    "penalty_weight": None,
    "l2": 0.0,
    "bounds": None,
    "tol": 1e-6,
    "residual_tol": None,
    "method": "tuned",
    "params": None,
    "max_iter": None,
    "max_time": None,
    "n_threads": None,
    "verbose": False,
    "callback": None,
    "feature_groups": None,
    "group_weight": None,
    "group_ratio": 1.0,
    "joint": False,
    "penalty": "l1",
    "concavity": None,
}
OWN_KEYWORDS = {  # of a loss, a grid or a search
    *("power", "dispersion", "delta", "ties", "strata"),
    *("gammas", "n_gammas", "min_ratio", "l1_ratio", "max_nonzero"),
    *("cv", "groups", "scoring", "random_state", "relax"),
}
TAKING_KEYWORDS = {
    "lasso": "A, b, 3.0",
    "logistic": "A, two, 0.03",
    "poisson": "A, counts, 0.1",
    "multinomial": "A, three, 0.05",
    "binomial": "A, np.c_[counts, three], 0.03",
    "tweedie": "A, counts, 0.1",
    "negative_binomial": "A, counts, 0.05",
    "huber": "A, b, 0.05",
    "cox": "A, survival, 0.05",
    "basis_pursuit": "A[:3], b[:3]",
    "solve_l1": "f_grad, hvp, np.zeros(4), 3.0",
    "solve_l1_path": "f_grad, hvp, np.zeros(4), n_gammas=3",
    "gamma_max": "A, b",
    "path": "A, b, n_gammas=3",
    "cross_validate": "A, b, n_gammas=3, min_ratio=0.1",
}
CALLS = """
tmap.lasso(sp.csr_array(A), b, 3.0, fit_intercept=True, sample_weight=w)
tmap.lasso(A.astype("f4"), b, 3.0, standardize=True, offset=w, l2=2.0)
tmap.lasso(frame, b, 3.0, penalty_weight=[0, 1, np.inf, 2], bounds=(-0.2, None))
tmap.lasso(operator(A), b, 3.0, x0=np.ones(4), residual_tol=1e-9, n_threads=1)
tmap.lasso(A, b, 3.0, method="published", params=tmap.Params(c=0.5), tol=1e-9)
tmap.lasso(A, b, 0)
tmap.logistic(sp.csc_matrix(A), words, 0.03, fit_intercept=True, sample_weight=w)
tmap.poisson(A, counts, 0.1, fit_intercept=True, offset=np.log(w))
tmap.multinomial(A, three, 0.05, fit_intercept=True, l2=0.1)
tmap.solve_l1(f_grad, None, np.zeros(4), tol=1e-8)
tmap.gamma_max(A, two, "logistic", fit_intercept=True, penalty_weight=[0, 1, 1, 2])
tmap.path(A, b).gammas
tmap.path(A, counts, "poisson", [0.1, 0.3], l2=[0.2, 0.1])
tmap.path(A, three, "multinomial", n_gammas=3, min_ratio=0.2)
tmap.cross_validate(A, words, "logistic", cv=3, gammas=[0.1, 0.03], fit_intercept=True)
tmap.cross_validate(A, b, cv=3, groups=groups, n_gammas=4, min_ratio=0.01, sample_weight=w)
tmap.cross_validate(A, counts, "poisson", cv=GroupKFold(2), groups=two, gammas=[0.3, 0.1]).scores
quietly(lambda: tmap.logistic(A, two, 0.03, max_iter=0).status)
quietly(lambda: tmap.logistic(A, two, 0.03, max_time=0).status)
tmap.logistic(A, two, 0.03, callback=lambda iteration: True).status
list(tmap.Status)
tmap.Params()
tmap.Params(c=0.5, delta=0.4, beta=0.3, sigma=0.2, tau=0.1, epsilon=0.01, zeta=0)
warning(lambda: tmap.lasso(A, b, 3.0, max_iter=0))
warning(lambda: Lasso(0.1, max_iter=0).fit(A, b))
refuses(ValueError, lambda: tmap.lasso(A, b, -1))
refuses(ValueError, lambda: tmap.lasso(A * np.nan, b, 1))
refuses(ValueError, lambda: tmap.logistic(A, three, 0.1))
refuses(ValueError, lambda: tmap.multinomial(A, three, 0.1, sample_weight=three))
refuses(TypeError, lambda: tmap.lasso(A, b, 1, colour=1))
tmap.plot.convergence(tmap.lasso(A, b, 3.0), axes())
tmap.plot.path(tmap.path(A, b, n_gammas=3), axes(), feature_names=frame.columns)
tmap.plot.cross_validation(tmap.cross_validate(A, b, gammas=[3, 1]), ax=axes())
[Lasso(), ElasticNet(), LassoCV(), ElasticNetCV(), PoissonRegressor()]
[LogisticRegression(), LogisticRegression("l2"), LogisticRegressionCV()]
Lasso(0.1).fit(frame, b, w)
Lasso(0.1, positive=True).fit(A.astype("f4"), np.c_[b, counts])
ElasticNet(0.1).fit(sp.csr_array(A), b)
ElasticNet(0.1).fit(A, b).sparse_coef_
ElasticNet(0.1).fit(A, b).score(A, b, w)
LassoCV(alphas=3).fit(A, b)
LassoCV(n_alphas=3, cv=GroupKFold(2)).fit(A, b, groups=two)
ElasticNetCV(l1_ratio=[0.3, 0.9], alphas=3, cv=3).fit(frame, b, w)
PoissonRegressor().fit(frame, counts)
PoissonRegressor(alpha=0.1, l1_ratio=1).fit(A, counts, w)
PoissonRegressor().fit(A, counts).score(A, counts, w)
LogisticRegression().fit(frame, words)
LogisticRegression("l2", class_weight="balanced").fit(A, three, w)
LogisticRegression(l1_ratio=None, solver="liblinear", intercept_scaling=2).fit(A, two)
LogisticRegression("elasticnet", l1_ratio=0.5, class_weight={0: 2}).fit(A, two)
LogisticRegression(C=0.5).fit(A, three).sparsify()
LogisticRegression().fit(A, two).sparsify().densify().score(A, two, w)
LogisticRegressionCV(Cs=[0.1, 1], cv=3).fit(frame, words, w)
LogisticRegressionCV(Cs=[0.5, 1], cv=GroupKFold(2), refit=False).fit(A, two, groups=groups > 1)
LogisticRegressionCV(Cs=[0.5], l1_ratios=[0, 0.5], cv=2, scoring="neg_log_loss").fit(A, three)
LogisticRegressionCV(Cs=[0.5, 1], cv=2, use_legacy_attributes=False).fit(A, two)
LogisticRegressionCV(Cs=[1], scoring="neg_log_loss").fit(A, two).score(A, two, w)
routed(lambda: Lasso(0.1).set_fit_request(sample_weight=True).fit(A, b))
routed(lambda: LogisticRegression().set_score_request(sample_weight="alias"))
routed(lambda: LassoCV(cv=GroupKFold(2)).set_fit_request(groups="alias", sample_weight=False))
routed(lambda: LogisticRegressionCV(Cs=[1]).set_fit_request(sample_weight=True).fit(A, two, w))
routed(lambda: ElasticNetCV(alphas=2, cv=GroupKFold(2)).fit(A, b, groups=two))
tmap.binomial(A, three / 2, 0.03, sample_weight=w, fit_intercept=True)
tmap.tweedie(A, w, 0.02, 2, fit_intercept=True)
tmap.negative_binomial(A, counts, 0.05, 0.3, fit_intercept=True)
tmap.huber(A, b, 0.05, 0.5, fit_intercept=True)
tmap.cox(A, np.c_[w / 4, survival], 0.05, "breslow", words, sample_weight=w)
tmap.cox(frame, survival, 0.05).survival(frame[:3], [1, 1.5])
tmap.cox(A, survival, 0.05, strata=words).cumulative_hazard(A[:2], [1], strata="no", offset=w[:2])
tmap.cox(A, survival, 0.05, strata=groups % 2).baseline_hazard([1, 2])
tmap.cox(A, survival, 0.05).predict(A[:3])
tmap.lasso(A, np.c_[b, counts], 3.0, fit_intercept=True)
tmap.lasso(A, np.c_[b, counts], 8.0, joint=True)
tmap.lasso(A, b, 3.0, feature_groups=["u", "u", "t", "t"], group_weight=[2, 1], group_ratio=0.5)
tmap.lasso(A, b, 0.1, penalty="mcp", concavity=4, sample_weight=1 / 40, standardize=True)
tmap.logistic(A, two, 0.05, penalty="scad", concavity=30)
tmap.lasso(A + 1j * A[::-1], b + 1j * w, 3.0, fit_intercept=True)
tmap.basis_pursuit(operator(A[:3]), b[:3], 0.3)
quietly(lambda: tmap.basis_pursuit(A, b).status)
tmap.lasso(table, b, 3.0, fit_intercept=True, standardize=True, penalty_weight=[1, 2, 3, 0.5])
tmap.logistic(table, words, 0.02, feature_groups="columns", fit_intercept=True)
tmap.poisson(table, counts, 0.05, l2=0.1, offset=np.log(w))
tmap.poisson(table, counts, 0.05, l2=0.1, offset=w).predict(table.iloc[:5, ::-1], offset=w[:5])
quietly(lambda: tmap.poisson(table, counts, 0.05, l2=0.1, offset=w).predict(table[:5], "link"))
quietly(lambda: tmap.lasso(table, b, 1.0, l2=1).predict(table[:5].assign(colour="mauve")))
tmap.multinomial(table, three, 0.02, l2=0.1).predict(table[:5], "class")
tmap.lasso(table, b, 3.0, l2=1).to_frame().to_dict("list")
tmap.path(table, b, n_gammas=5, l1_ratio=0.5, max_nonzero=4)
tmap.path(A, b, n_gammas=4).at(5.0)
tmap.path(A, two, "logistic", n_gammas=4).predict(A[:3], [0.1, 0.05], "link")
tmap.path(A, survival, "cox", n_gammas=3, ties="breslow", strata=words)
tmap.path(A, counts, "tweedie", n_gammas=3, power=1.2).deviance_explained
tmap.cross_validate(table, words, "logistic", gammas=[0.2, 0.05, 0.01], l2=0.1, scoring="auc")
tmap.cross_validate(A, b, gammas=[30, 10, 3, 1], random_state=0, relax=True, scoring="mae")
tmap.cross_validate(A, b, gammas=[30, 3], scoring=lambda b, fit: np.abs(b - fit).max()).scores
tmap.cross_validate(A, survival, "cox", cv=3, gammas=[0.3, 0.1, 0.03], scoring="concordance")
[CoxRegressor(), GammaRegressor(), TweedieRegressor(), GroupLasso()]
[MultiTaskLasso(), MultiTaskElasticNet(), MultiTaskLassoCV(), MultiTaskElasticNetCV()]
CoxRegressor(0.05).fit(frame, survival, w)
CoxRegressor(0.05).fit(A, survival).score(A, survival)
CoxRegressor(0.05).fit(A, survival).predict_survival_function(A[:3], [1, 1.5])
CoxRegressor().fit(A, survival, strata=two).predict_cumulative_hazard_function(A[:2], strata=0)
GammaRegressor(alpha=0.1).fit(A, w)
TweedieRegressor(power=1.5, alpha=0.1, l1_ratio=0.5).fit(frame, counts, w)
GroupLasso(feature_groups=[0, 0, 1, 1], alpha=0.1).fit(A, b)
MultiTaskLasso(0.1).fit(frame, np.c_[b, counts])
MultiTaskElasticNet(0.1).fit(A, np.c_[b, counts])
MultiTaskLassoCV(alphas=3, cv=3).fit(A, np.c_[b, counts])
MultiTaskElasticNetCV(alphas=3, cv=3).fit(A, np.c_[b, counts])
"""


def make_data():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40, 4)).round(3)
    b = (A[:, 0] - 0.5 * A[:, 1] + rng.standard_normal(40)).round(3)
    return {
        "A": A,
        "b": b,
        "w": rng.uniform(0.5, 2, 40).round(3),
        "two": (b > 0).astype(int),
        "three": np.digitize(b, [-0.6, 0.6]),
        "words": np.where(b > 0, "yes", "no"),
        "counts": rng.poisson(np.exp(0.5 * A[:, 0])),
        "groups": np.arange(40) % 6,
    }


def quietly(call):
    with warnings.catch_warnings(action="ignore"):
        return call()


def warning(call):
    with pytest.warns(tmap.ConvergenceWarning) as caught:
        call()
    return caught[0].message


def refuses(error, call):
    with pytest.raises(error):
        call()
    return True


def routed(call):
    with sklearn.config_context(enable_metadata_routing=True):
        return call()


def namespace(data):
    """What a recorded call may use. A name must stay for as long as a record uses it."""
    arrays = {name: np.array(values) for name, values in data.items()}
    A, b, groups = arrays["A"], arrays["b"], arrays["groups"]
    factors = {
        "colour": np.array(["red", "green", "blue"])[groups % 3],
        "code": pd.Categorical(10 * (groups // 2)),
        "band": pd.cut(A[:, 1], [-9, 0, 9]),
    }
    return {
        **arrays,
        **{name: getattr(estimators, name) for name in estimators.__all__},
        **{helper.__name__: helper for helper in (quietly, warning, refuses, routed, GroupKFold)},
        **{"tmap": tmap, "np": np, "sp": sp, "operator": aslinearoperator},
        "frame": pd.DataFrame(A, columns=list("pqrs")),
        "table": pd.DataFrame({"size": A[:, 0], **factors}),
        "survival": np.c_[arrays["w"], groups > 0],
        "f_grad": lambda x: (0.5 * np.sum((A @ x - b) ** 2), A.T @ (A @ x - b)),
        "hvp": lambda x, v: A.T @ (A @ v),
        "axes": lambda: Figure().subplots(),
    }


def keyword_facts(name, arguments, defaults, names):
    """Which keywords the function takes, and whether naming the default changes nothing."""

    def outcome(keyword=""):
        facts = answer(eval(f"tmap.{name}({arguments}, {keyword})", names), names["frame"])
        return {label: fact for label, fact in facts.items() if not label.endswith(".time")}

    plain, facts = outcome(), {}
    for keyword, default in defaults.items():
        try:
            same = not broken(plain, outcome(f"{keyword}={default!r}"))
        except TypeError:
            continue
        facts[f"tmap.{name}({keyword}={default!r}) is the default"] = same
    return facts


@functools.cache
def record(release):
    return json.loads((STORED / f"release-{release}.json").read_text())


def each(section):
    return [(release, key) for release in RELEASES for key in record(release)[section]]


def broken_interface(release):
    found, allowed = interface(), EXCEPTIONS.get(release, {})
    changed = {label: fact for label, fact in allowed.items() if found.get(label) == fact}
    facts = record(release)["interface"] | changed
    # The method is scikit-learn's, so no release had it beside a version without callbacks.
    if importlib.util.find_spec("sklearn.callback") is None:
        facts = {label: fact for label, fact in facts.items() if ".set_callbacks" not in label}
    return broken(facts, found)


def broken_keywords(release, name):
    recorded = record(release)
    arguments, facts = recorded["keywords"][name]
    names = namespace(recorded["data"])
    return broken(facts, keyword_facts(name, arguments, recorded["defaults"], names))


def broken_answer(release, call):
    names = namespace(record(release)["data"])
    found, recorded = answer(eval(call, names), names["frame"]), record(release)["answers"][call]
    if call in GROWING:
        found[".length"] = min(found[".length"], recorded[".length"])
    return broken(without_route(recorded), found, TOLERANCE)


def broken_pickle(release, call):
    stored = pickle.loads((STORED / f"release-{release}.pickle").read_bytes())[call]
    frame = namespace(record(release)["data"])["frame"]
    # Only predictions are computed anew, some in float32.
    return broken(record(release)["answers"][call], answer(pickle.loads(stored), frame), 1e-6)


@pytest.mark.parametrize("release", RELEASES)
def test_the_interface_stands(release):
    assert broken_interface(release) == []


@pytest.mark.parametrize(("release", "name"), each("keywords"))
def test_keywords_and_their_defaults_stand(release, name):
    assert broken_keywords(release, name) == []


@pytest.mark.parametrize(("release", "call"), each("answers"))
def test_calls_give_the_same_answers(release, call):
    assert broken_answer(release, call) == []


@pytest.mark.parametrize(("release", "call"), each("pickled"))
def test_pickles_open_whole(release, call):
    assert broken_pickle(release, call) == []


@pytest.mark.parametrize(
    ("gamma_max", "complaint"),
    [
        (lambda A, b, loss="lasso", new=0, *, newer=0, **keywords: 0, None),
        (lambda b, A, loss="lasso", **keywords: 0, "(A) position: was 0, is 1"),
        (lambda A, y, loss="lasso", **keywords: 0, "(b) is a keyword: was True, is gone"),
        (lambda A, b, *, loss="lasso", **keywords: 0, "(loss) position: was 2, is gone"),
        (lambda A, b, loss="poisson", **keywords: 0, "(loss) default"),
        (lambda A, b, loss="lasso", *, new, **keywords: 0, "gamma_max requires"),
    ],
)
def test_the_guard_allows_only_additions_to_a_signature(monkeypatch, gamma_max, complaint):
    monkeypatch.setattr(tmap, "gamma_max", gamma_max)
    complaints = "\n".join(broken_interface("0.1.0"))
    assert complaint in complaints if complaint else not complaints


def test_the_guard_notices_removals(monkeypatch):
    monkeypatch.setattr(tmap.plot, "__all__", ["path", "cross_validation"])
    monkeypatch.delattr(tmap.Result, "support")
    complaints = "\n".join(broken_interface("0.1.0"))
    assert "tmap.plot.convergence: was 'function', is gone" in complaints
    assert "tmap.Result.support: was True, is gone" in complaints


def test_the_exception_allows_one_value_only(monkeypatch):
    for default, count in [(None, 0), (0.01, 0), (0.001, 1)]:
        monkeypatch.setitem(tmap.cross_validate.__kwdefaults__, "min_ratio", default)
        assert len(broken_interface("0.1.0")) == count


def test_the_guard_notices_changed_behaviour(monkeypatch):
    lasso = tmap.lasso

    def changed(A, b, gamma, fit_intercept=True, **keywords):
        if "l2" in keywords:
            raise TypeError
        return lasso(A, b, gamma, fit_intercept=fit_intercept, **keywords)

    monkeypatch.setattr(tmap, "lasso", changed)
    assert broken_keywords("0.1.0", "lasso") == [
        "tmap.lasso(fit_intercept=False) is the default: was True, is False",
        "tmap.lasso(l2=0.0) is the default: was True, is gone",
    ]
    assert any(line.startswith(".x:") for line in broken_answer("0.1.0", "tmap.lasso(A, b, 0)"))


def test_the_guard_notices_a_pickle_that_loses_a_part(monkeypatch):
    def forgetful(self, state):
        vars(self).update({name: part for name, part in state.items() if name != "dual_gap_"})

    monkeypatch.setattr(estimators.Lasso, "__setstate__", forgetful)
    assert ".dual_gap_" in broken_pickle("0.1.0", "Lasso(0.1).fit(frame, b, w)")[0]


def make_record(release):
    data = {name: values.tolist() for name, values in make_data().items()}
    names, keywords, answers, pickles = namespace(data), {}, {}, {}
    for name, arguments in TAKING_KEYWORDS.items():
        facts = keyword_facts(name, arguments, DEFAULTS, names)
        parameters = inspect.signature(getattr(tmap, name)).parameters.values()
        shared = {p.name for p in parameters if p.kind is p.KEYWORD_ONLY} - OWN_KEYWORDS
        assert sum(facts.values()) == len(shared), "update DEFAULTS"
        keywords[name] = arguments, facts
    plain_calls = [f"tmap.{name}({arguments})" for name, arguments in TAKING_KEYWORDS.items()]
    for call in plain_calls + CALLS.strip().splitlines():
        value = eval(call, names)
        answers[call] = answer(value, names["frame"])
        if not call.startswith("tmap.plot") and b"tmap" in (stored := pickle.dumps(value, 4)):
            assert b"pandas." not in stored, "its pickles do not last from version to version"
            pickles[call] = stored
    sections = {"data": data, "defaults": DEFAULTS, "interface": interface(), "keywords": keywords}
    with (STORED / f"release-{release}.json").open("x") as file:
        file.write(as_json(sections | {"answers": answers, "pickled": list(pickles)}) + "\n")
    with (STORED / f"release-{release}.pickle").open("xb") as file:
        pickle.dump(pickles, file, protocol=4)


def as_json(value, depth=2):
    """With a line for each fact of the interface and for each call."""
    if not (depth and isinstance(value, dict)):
        return json.dumps(value)
    lines = [f"{json.dumps(key)}: {as_json(part, depth - 1)}" for key, part in value.items()]
    return "{\n" + ",\n".join(lines) + "\n}"


if __name__ == "__main__":
    make_record(sys.argv[1])
