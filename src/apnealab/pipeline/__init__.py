"""The study: its settings and folder, and the jobs of its stages."""
