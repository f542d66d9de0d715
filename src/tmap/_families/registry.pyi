from collections.abc import Mapping
from typing import Any

from tmap._families.family import Family

FAMILIES: dict[str, type[Family]]

def family_named(name: str, given: Mapping[str, Any] = ...) -> Family: ...
