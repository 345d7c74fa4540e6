"""Cleaning, resampling, labelling and windowing, in NumPy."""
