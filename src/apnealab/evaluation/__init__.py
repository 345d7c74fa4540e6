"""Splits by person, metrics and intervals."""
