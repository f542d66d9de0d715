"""Dense, sparse, packed and operator matrices behind one interface."""
