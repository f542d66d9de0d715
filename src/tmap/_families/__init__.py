"""One object for each loss."""
