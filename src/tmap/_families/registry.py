"""The families, by the name that users give as `loss`."""

from collections.abc import Mapping
from typing import Any

from tmap._families.cox import Cox
from tmap._families.family import Family
from tmap._families.huber import Huber
from tmap._families.lasso import Lasso
from tmap._families.logistic import Binomial, Logistic, NegativeBinomial
from tmap._families.multinomial import Multinomial
from tmap._families.poisson import Poisson
from tmap._families.tweedie import Tweedie
from tmap._input import checks

_KINDS = Lasso, Logistic, Poisson, Multinomial, Binomial, NegativeBinomial, Tweedie, Huber, Cox
FAMILIES: dict[str, type[Family]] = {kind.name: kind for kind in _KINDS}


def family_named(name: str, given: Mapping[str, Any] = {}) -> Family:
    """The family of this name, made with those keywords in `given` that it takes."""
    kind = FAMILIES[checks.choice("loss", name, FAMILIES)]
    return kind(**{keyword: given[keyword] for keyword in kind.keywords if keyword in given})
