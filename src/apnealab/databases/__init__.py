"""The databases: one module per layout, fetching, and the simulator."""
