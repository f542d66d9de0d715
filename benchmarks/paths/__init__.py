"""Whole paths, as glmnet fits them: standardised, and with an intercept."""
