"""Bytes to recordings."""
