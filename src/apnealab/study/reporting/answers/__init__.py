"""The report's opening questions, a module for each. Every verdict follows from the numbers beside it."""
