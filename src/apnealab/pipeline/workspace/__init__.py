"""A study's folder: its settings, its paths and its pipeline."""
