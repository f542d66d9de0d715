"""Users' matrices, frames, labels and keywords, checked and converted once."""
