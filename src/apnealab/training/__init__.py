"""Fitting models: the one training loop and the one cross-validation, within a database and across them."""
