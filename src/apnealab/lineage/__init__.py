"""Where each result came from, and whether the chain to it is whole."""
