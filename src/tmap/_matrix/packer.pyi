from tmap._matrix.packed import Packed
from tmap._matrix.sparse import Sparse
from tmap._runtime.types import Indices

class Packer:
    nbytes: int
    def __init__(self, source: Sparse, columns: Indices, height: int) -> None: ...
    def pack(self) -> Packed: ...
