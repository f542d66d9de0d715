from tmap._packed import Packed
from tmap._sparse import Sparse
from tmap._types import Indices

class Packer:
    nbytes: int
    def __init__(self, source: Sparse, columns: Indices, height: int) -> None: ...
    def pack(self) -> Packed: ...
