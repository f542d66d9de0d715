"""Each public function spells out its keywords, and the copies agree."""

import inspect

import numpy as np
import pytest

import tmap
from tmap._api.arguments import LOSS_KEYWORDS
from tmap._families.registry import FAMILIES
from tmap._input.keywords import parse_keywords

PUBLIC = [getattr(tmap, name) for name in tmap.__all__]
FUNCTIONS = list(filter(inspect.isfunction, PUBLIC))
METHODS = [
    method
    for kind in filter(inspect.isclass, PUBLIC)
    for name, method in inspect.getmembers(kind, inspect.isfunction)
    if not name.startswith("_")
]
SHARED = tmap.lasso.__kwdefaults__
ANY_LOSS = [tmap.gamma_max, tmap.path, tmap.cross_validate]


@pytest.mark.parametrize("function", FUNCTIONS + METHODS)
def test_no_parameter_is_hidden(function):
    for parameter in inspect.signature(function).parameters.values():
        assert parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_keyword_has_one_default(function):
    shared = {name: value for name, value in function.__kwdefaults__.items() if name in SHARED}
    assert shared.items() <= SHARED.items()
    if function.__name__ in (*FAMILIES, "path", "cross_validate"):
        assert shared == SHARED


def test_a_keyword_that_a_function_lacks_is_parsed_as_that_default():
    shown, absent = (parse_keywords(own).with_options(observer=None) for own in (SHARED, {}))
    assert shown == absent


@pytest.mark.parametrize("function", ANY_LOSS)
def test_a_loss_takes_its_own_keywords_only(function):
    assert {name for kind in FAMILIES.values() for name in kind.keywords} == set(LOSS_KEYWORDS)
    assert set(LOSS_KEYWORDS) <= function.__kwdefaults__.keys()
    with pytest.raises(TypeError, match="unexpected keyword argument 'power' for loss='poisson'"):
        function(np.eye(6), np.ones(6), "poisson", power=1.5)


def test_parsed_keywords_are_frozen():
    keywords = parse_keywords({})
    for part in (keywords, keywords.data, keywords.penalty, keywords.options):
        with pytest.raises(AttributeError):
            setattr(part, part._fields[0], None)
    with pytest.raises(AttributeError):
        keywords.options.callback = print
