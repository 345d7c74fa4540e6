"""A module for each topic of the report: its `answer` to an opening question, and its sections of the appendix."""
