"""The compiled iteration that serves solves, paths and folds. Start at `newton.pyx`."""
