"""What git knows of the study in the current folder."""

import subprocess
from pathlib import Path

from apnealab.errors import ApnealabError


def _git(*arguments: str) -> str | None:
    done = subprocess.run(["git", *arguments], capture_output=True)
    return None if done.returncode else done.stdout.decode(errors="replace")


def commit_of(revision: str = "HEAD") -> str | None:
    found = _git("rev-parse", "--verify", "--quiet", "--end-of-options", f"{revision}^{{commit}}")
    return found and found.strip()


def require_commit(revision: str) -> str:
    if commit := commit_of(revision):
        return commit
    raise ApnealabError(f"{revision!r} is no git revision of this study")


def file_at(commit: str, path: Path) -> str | None:
    """Return the text that a file had, if the commit holds it."""
    return _git("show", f"{commit}:./{path.as_posix()}")


def commits_of(path: Path, most: int) -> list[str]:
    """Return the latest commits that changed a file."""
    return (_git("log", f"--max-count={most}", "--format=%H", "--", str(path)) or "").split()


def tree_differs() -> bool:
    """Say whether the study has files that are changed or new since the last commit, or has no commit."""
    return not commit_of() or bool(_git("status", "--porcelain", "."))
