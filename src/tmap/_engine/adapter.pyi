from typing import Any

from tmap._engine.smooth import SmoothTerm

class Adapter(SmoothTerm):
    def __init__(self, term: Any, everything: bool) -> None: ...
