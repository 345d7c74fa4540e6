"""Bringing what an older release stored up to date: a study, and the tables of a clinic."""
