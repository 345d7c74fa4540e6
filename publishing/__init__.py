"""Keeping what this repository publishes in agreement: the reports, the README and the version."""
