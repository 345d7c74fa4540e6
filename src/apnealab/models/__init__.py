"""The detectors: one module per family, shared layers, and the model file."""
