"""Simulated nights, written in the databases' own layouts so that the real readers read them."""
