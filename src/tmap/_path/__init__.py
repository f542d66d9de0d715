"""Follows a path of gammas in compiled code, by prediction and correction."""
