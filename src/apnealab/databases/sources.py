"""The places that files come from: a folder, or hosts that may refuse, drop connections and damage bytes.

A source's list of SHA-256 checksums also says which files a release has.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Protocol

import requests
from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

from apnealab.core.files import naming_full_disk
from apnealab.core.log import log
from apnealab.core.progress import progress
from apnealab.databases.layout import Release
from apnealab.databases.options import Download
from apnealab.errors import ApnealabError

CHUNK_BYTES = 16_384
WORTH_RETRYING = {408, 429, 500, 502, 503, 504}
WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype html|html)", re.IGNORECASE)
CHECKSUMS = "SHA256SUMS.txt"
CHECKSUM_LINE = re.compile(r"(?P<hash>[0-9a-f]{64}) +\*?(?:\./)?(?P<name>.+)")
Check = Callable[[Path], bool]


class SourceError(ApnealabError):
    """A source did not give a file. `place` is its path or URL."""

    def __init__(self, place: str | Path, cause: str) -> None:
        super().__init__(place, cause)
        self.place = place
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}"


class NotFoundError(SourceError):
    """The source answered, and has no such file."""

    def __init__(self, place: str | Path, cause: str = "not found") -> None:
        super().__init__(place, cause)


class UnreachableError(SourceError):
    """The source refused, or never delivered the file."""


class TransientError(UnreachableError):
    """The source failed in a way that another attempt may not."""


class MismatchError(SourceError):
    """The source delivered other bytes than it should."""

    def __init__(self, place: str | Path, cause: str = "the content does not match its checksum") -> None:
        super().__init__(place, cause)


class Source(Protocol):
    """Where a database's files are had by name."""

    def get(self, name: str, is_right: Check, fresh: bool = False) -> Path:
        """Return a local copy that passes the check. `fresh` is for a file that may change, such as a list."""


class FolderSource:
    """A folder, whose files are used where they are."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def get(self, name: str, is_right: Check, fresh: bool = False) -> Path:
        path = self.folder / name
        if not path.is_file():
            raise NotFoundError(path)
        if not is_right(path):
            raise MismatchError(path)
        return path


class UrlSource:
    """One or more base URLs with the same files, which are asked in turn.

    It keeps whole and partial downloads in `store`, so no byte is fetched twice.
    """

    def __init__(self, urls: Sequence[str], store: Path, settings: Download) -> None:
        self.urls = [url.rstrip("/") for url in urls]
        self.store = store
        self.settings = settings

    def get(self, name: str, is_right: Check, fresh: bool = False) -> Path:
        path = self.store / name
        if fresh:
            path.unlink(missing_ok=True)
            _unfinished(path).unlink(missing_ok=True)
        self._ask_in_turn(name, partial(fetch, target=path, is_right=is_right, settings=self.settings))
        return path

    def check(self, name: str) -> None:
        """Raise a SourceError unless a host starts to send this file."""
        self._ask_in_turn(name, partial(first_bytes, settings=self.settings))

    def _ask_in_turn(self, name: str, ask: Callable[[str], object]) -> None:
        failures: list[SourceError] = []
        for url in list(self.urls):
            if failures:
                log.info(f"{failures[-1]}. Trying {url}")
            try:
                ask(f"{url}/{name}")
            except SourceError as failure:
                failures.append(failure)
            else:
                self.urls.remove(url)
                self.urls.insert(0, url)  # so that the next file does not wait for a dead host again
                return
        first, *others = failures
        if not others:
            raise first
        raise UnreachableError(first.place, "; ".join([first.cause, *map(str, others)]))


def published_checksums(release: Release, source: Source) -> Mapping[str, str]:
    """Return the hash of each file by name, from a source that must have the whole release."""
    published = release.checksums or read_checksums(source, CHECKSUMS)
    if not any(name in published for name in needed_files(release, published)):
        raise UnreachableError(release.title, "its checksums list none of its files")
    return published


def read_checksums(source: Source, name: str, optional: bool = False) -> dict[str, str]:
    """Return the hashes in one of a source's lists, by name. An optional list that is absent has none."""
    try:
        path = source.get(name, _is_list, fresh=True)
    except NotFoundError:
        if optional:
            return {}
        raise
    except MismatchError as error:  # a host may refuse with a page in place of a status
        raise UnreachableError(error.place, "is not a list of SHA-256 checksums") from error
    return {line["name"]: line["hash"] for line in _parsed_lines(path) if line}


def needed_files(release: Release, listed: Iterable[str]) -> list[str]:
    """Return the names that the study reads, among the listed ones and those that the publisher's list leaves out."""
    names = sorted(name for name in {*listed, *release.unlisted} if re.fullmatch(release.needed, name))
    for name in names:
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise ApnealabError(f"the checksums of {release.title} name a file outside its folder: {name}")
    return names


def _is_list(path: Path) -> bool:
    return all(_parsed_lines(path))


def _parsed_lines(path: Path) -> list[re.Match[str] | None]:
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return [CHECKSUM_LINE.fullmatch(line.strip()) for line in lines if line.strip()]


def fetch(url: str, target: Path, is_right: Check, settings: Download) -> None:
    """Leave the right bytes at `target`. An unfinished download waits beside it, to be resumed."""
    if target.exists() and is_right(target):
        return
    unfinished = _unfinished(target)
    unfinished.parent.mkdir(parents=True, exist_ok=True)
    unfinished.touch()
    for attempt in _attempts(settings):
        with attempt:
            _finish(url, unfinished, settings.timeout_s)
            if not is_right(unfinished):
                unfinished.write_bytes(b"")
                raise MismatchError(url)
    unfinished.replace(target)


def first_bytes(url: str, settings: Download) -> bytes:
    """Return the start of a file, without fetching the rest.

    It asks as a download does, since a host may answer HEAD and still refuse GET.
    """
    for attempt in _attempts(settings):
        with attempt, _request(url, 0, settings.timeout_s) as response:
            _require_success(url, response.status_code)
            start: bytes = next(response.iter_content(CHUNK_BYTES), b"")
    if WEB_PAGE.match(start):
        raise UnreachableError(url, "the server sent a web page in place of the file")
    return start


def _attempts(settings: Download) -> Retrying:
    return Retrying(
        retry=retry_if_exception_type((TransientError, MismatchError)),
        stop=stop_after_attempt(settings.attempts),
        wait=wait_exponential(settings.backoff_s),
        reraise=True,
    )


def _finish(url: str, unfinished: Path, timeout_s: float) -> None:
    """Resume for as long as each connection gets further, since such a host is slow, not dead."""
    while True:
        size = unfinished.stat().st_size
        try:
            return _resume(url, unfinished, timeout_s)
        except TransientError:
            if unfinished.stat().st_size <= size:
                raise


def _unfinished(target: Path) -> Path:
    return target.with_name(f"partial-{target.name}")


@contextmanager
def _request(url: str, start: int, timeout_s: float) -> Iterator[requests.Response]:
    # Ranges count bytes as sent, so the server must not compress them.
    headers = {"Accept-Encoding": "identity"}
    if start:
        headers["Range"] = f"bytes={start}-"
    try:
        with requests.get(url, headers=headers, stream=True, timeout=timeout_s) as response:
            yield response
    except requests.Timeout as error:
        raise TransientError(url, "no answer in time") from error
    except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError) as error:
        raise TransientError(url, "the connection failed or was dropped") from error
    except requests.RequestException as error:
        raise TransientError(url, str(error)) from error


def _require_success(url: str, status: int) -> None:
    if status in (404, 410):
        raise NotFoundError(url)
    if status in WORTH_RETRYING:
        raise TransientError(url, f"the server answered {status}")
    if status not in (200, 206):
        raise UnreachableError(url, f"the server refused, with status {status}")


def _resume(url: str, unfinished: Path, timeout_s: float) -> None:
    """Ask once for the bytes that the unfinished file lacks, and append what arrives."""
    have = unfinished.stat().st_size
    with _request(url, have, timeout_s) as response:
        if response.status_code == 416:
            return  # nothing lies past what we hold; the checksum decides whether it is the file
        _require_success(url, response.status_code)
        start = 0
        if response.status_code == 206:
            sent = re.match(r"bytes (\d+)-", response.headers.get("Content-Range", ""))
            if not sent or int(sent[1]) > have:
                unfinished.write_bytes(b"")
                raise TransientError(url, "the server sent another range than was asked for")
            start = int(sent[1])
        length = response.headers.get("Content-Length", "")
        total = start + int(length) if length.isdigit() else None
        bar = progress(url.rsplit("/", 1)[-1], total, "B", unit_scale=True, initial=start, leave=False)
        with bar, naming_full_disk(unfinished), unfinished.open("r+b") as stream:
            stream.truncate(start)
            stream.seek(start)
            for chunk in response.iter_content(CHUNK_BYTES):
                bar.update(stream.write(chunk))
