"""`python -m apnealab`, by which a study's CI runs the copy of the library that the study holds."""

from apnealab.cli import main

main()
