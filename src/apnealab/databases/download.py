"""Bringing the files that the study needs from a zip that the user fetched, a mirror, or the publisher's hosts."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from apnealab.core.files import atomic, sha256
from apnealab.core.log import log
from apnealab.core.progress import progress
from apnealab.databases.archives import (
    archive_name,
    damaged_archives,
    find_archive,
    home_of,
    is_sound,
    lacked_by,
    unpack,
)
from apnealab.databases.layout import Release
from apnealab.databases.manifest import Manifest, Origin, describe_files, write_manifest
from apnealab.databases.options import Download
from apnealab.databases.sources import (
    CHECKSUMS,
    Check,
    FolderSource,
    MismatchError,
    NotFoundError,
    Source,
    SourceError,
    UnreachableError,
    UrlSource,
    fetch,
    first_bytes,
    needed_files,
    published_checksums,
    read_checksums,
)
from apnealab.errors import ApnealabError

STAND_INS = "STAND-INS.sha256"
START_OF_ZIP = b"PK"
NO_ZIP = "the answer is not a sound zip archive"
OTHER_REMEDIES = (
    "Or set APNEALAB_MIRROR to a folder or base URL that holds <database>/<version>/, "
    "or run `make demo` for a study on simulated nights."
)


def configured_mirror() -> str | None:
    """Return the folder or base URL that APNEALAB_MIRROR names, if it is set."""
    return os.environ.get("APNEALAB_MIRROR") or None


@dataclass(frozen=True)
class Downloader:
    """Takes a release from a zip in `by_hand`, or else from the mirror, or else from its publisher.

    `store` keeps what has been downloaded. While there is a mirror, no publisher's host is asked for anything.
    """

    mirror: str | None
    store: Path
    by_hand: Path
    settings: Download

    def download(self, release: Release, folder: Path, link: bool = False) -> None:
        """Fill `folder` with checked files and their manifest. Only a mirror may lack some.

        With `link`, a mirror's files are linked to and not copied.
        """
        if archive := find_archive(release, self.by_hand):
            self._from_users_archive(release, archive, folder)
        elif self.mirror:
            with self._or_by_hand(release, UnreachableError):
                _collect_from_mirror(release, self._mirror_source(self.mirror, release), folder, link)
        elif release.zipped:
            with self._or_by_hand(release):
                archive = self._fetch_archive(release)
            self._from_archive(release, archive, folder)
        else:
            with self._or_by_hand(release):
                _collect_whole(release, self._hosts(release), folder)

    def check_hosts(self, releases: Sequence[Release]) -> None:
        """Try the start of each release's download, and raise one error that says all that must be fetched by hand."""
        with ThreadPoolExecutor() as pool:  # so that silent hosts are waited for together
            checks = [pool.submit(self._check, release) for release in releases]
        downloads: list[ManualDownload] = []
        for check in checks:
            try:
                check.result()
            except FetchByHandError as error:
                downloads += error.downloads
        if downloads:
            self.by_hand.mkdir(parents=True, exist_ok=True)  # so that a browser can save there
            raise FetchByHandError(downloads, self.by_hand)

    def _check(self, release: Release) -> None:
        with self._or_by_hand(release):
            if archive := find_archive(release, self.by_hand):
                self._complete(release, archive)
            elif self.mirror:
                read_checksums(self._mirror_source(self.mirror, release), STAND_INS, optional=True)
            elif release.zipped:
                is_stored = is_sound(self.store / archive_name(release))
                if not is_stored and not first_bytes(release.url, self.settings).startswith(START_OF_ZIP):
                    raise UnreachableError(release.url, NO_ZIP)
            else:
                hosts = self._hosts(release)
                names = needed_files(release, published_checksums(release, hosts))
                listed = [name for name in names if name not in release.unlisted]
                unlisted = [name for name in names if name in release.unlisted]
                for name in listed[:1] + unlisted[:1]:
                    hosts.check(name)

    @contextmanager
    def _or_by_hand(self, release: Release, failure: type[SourceError] = SourceError) -> Iterator[None]:
        """Turn a source's failure into the advice to fetch the release in a browser."""
        try:
            yield
        except failure as error:
            raise FetchByHandError([ManualDownload(release, str(error))], self.by_hand) from error

    def _hosts(self, release: Release) -> UrlSource:
        return UrlSource([release.url, *release.copies], self.store / release.folder, self.settings)

    def _mirror_source(self, location: str, release: Release) -> Source:
        if location.startswith(("http://", "https://")):
            return UrlSource([location], self.store / "mirror" / release.folder, self.settings)
        folder = Path(location).expanduser()
        if not folder.is_dir():
            raise UnreachableError("APNEALAB_MIRROR", f"{location} is no folder")
        return FolderSource(folder)

    def _fetch_archive(self, release: Release) -> Path:
        target = self.store / archive_name(release)
        try:
            fetch(release.url, target, is_sound, self.settings)
        except MismatchError as error:
            raise UnreachableError(release.url, NO_ZIP) from error
        return target

    def _from_users_archive(self, release: Release, archive: Path, folder: Path) -> None:
        try:
            self._from_archive(release, archive, folder)
        except FetchByHandError:
            raise
        except ApnealabError as error:
            raise ApnealabError(f"{error}. While {archive} is there, no other source is tried.") from error

    def _from_archive(self, release: Release, archive: Path, folder: Path) -> None:
        lacking = self._complete(release, archive)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            unpacked = Path(scratch)
            source = FolderSource(unpacked)
            try:
                if not release.checksums:
                    unpack(archive, [CHECKSUMS], unpacked, below=home_of(release, archive))
                unpack(archive, needed_files(release, published_checksums(release, source)), unpacked)
                for name, path in lacking.items():
                    _place(path, unpacked / name)
                _collect_whole(release, source, folder)
            except SourceError as error:
                if not isinstance(error.place, Path):
                    raise
                name = error.place.relative_to(unpacked).as_posix()
                raise SourceError(lacking.get(name, f"{archive}: {name}"), error.cause) from error

    def _complete(self, release: Release, archive: Path) -> dict[str, Path]:
        """Return the files that the archive lacks, as it may lack those that the publisher's checksums leave out.

        Each lies beside the user's zip, or else is fetched.
        """
        lacking = lacked_by(archive, needed_files(release, []))
        found = {name: self.by_hand / name for name in lacking if (self.by_hand / name).is_file()}
        absent = [name for name in lacking if name not in found]
        manual = ManualDownload(release, f"{archive} lacks {', '.join(absent)}", absent)
        if absent and (self.mirror or release.zipped):
            raise FetchByHandError([manual], self.by_hand)
        hosts = self._hosts(release)
        try:
            return found | {name: hosts.get(name, release.unlisted[name]) for name in absent}
        except SourceError as error:
            raise FetchByHandError([manual], self.by_hand) from error


def _collect_whole(release: Release, source: Source, folder: Path) -> None:
    """Fill `folder` from a source that must have every file."""
    published = published_checksums(release, source)
    names = needed_files(release, published)
    with progress(f"download {release.title}", len(names), "file") as bar:
        for name in names:
            _place(source.get(name, _check_of(release, name, published, {})), folder / name)
            bar.update()
    _write_manifest(release, folder, dict.fromkeys(names, "publisher"), missing=[])


def _collect_from_mirror(release: Release, mirror: Source, folder: Path, link: bool) -> None:
    """Fill `folder` with the files that a mirror has, among which may be stand-ins for the publisher's."""
    prefix = f"{release.folder}/"
    declared = read_checksums(mirror, STAND_INS, optional=True)
    stand_ins = {name.removeprefix(prefix): digest for name, digest in declared.items() if name.startswith(prefix)}
    published = release.checksums or read_checksums(mirror, prefix + CHECKSUMS, optional=True)
    names = needed_files(release, [*published, *stand_ins])
    origins: dict[str, Origin] = {}
    missing = []
    with progress(f"download {release.title}", len(names), "file") as bar:
        for name in names:
            try:
                path = mirror.get(prefix + name, _check_of(release, name, published, stand_ins))
            except NotFoundError:
                missing.append(name)
            else:
                _place(path, folder / name, link)
                is_stand_in = name in stand_ins and sha256(path) == stand_ins[name] != published.get(name)
                origins[name] = "stand-in" if is_stand_in else "publisher"
            bar.update()
    if missing or not origins:
        lacking = f"{len(missing)} of the {len(names)} files" if origins else "every file"
        log.info(f"The mirror lacks {lacking} of {release.title}; the study uses what there is.")
    _write_manifest(release, folder, origins, missing)


def _check_of(release: Release, name: str, published: Mapping[str, str], stand_ins: Mapping[str, str]) -> Check:
    """Return the test of a file: by its hashes, and by its content if the publisher lists no hash."""
    hashes = {known[name] for known in (published, stand_ins) if name in known}
    content_check = None if name in published else release.unlisted.get(name)
    return partial(_is_right, hashes, content_check)


def _is_right(hashes: set[str], content_check: Check | None, path: Path) -> bool:
    return sha256(path) in hashes or (content_check is not None and content_check(path))


def _place(path: Path, target: Path, link: bool = False) -> None:
    with atomic(target) as temporary:
        if link:
            temporary.symlink_to(path.resolve())
        else:
            shutil.copyfile(path, temporary)


def _write_manifest(release: Release, folder: Path, origins: Mapping[str, Origin], missing: list[str]) -> None:
    manifest = Manifest(
        title=release.title,
        data="real",
        source=release.url,
        licence=release.licence,
        credit=release.credit,
        published_nights=dict(release.nights),
        missing=missing,
        files=describe_files(folder, origins),
    )
    write_manifest(folder, manifest)


@dataclass(frozen=True)
class ManualDownload:
    """What the user must fetch of one release in a browser, and why."""

    release: Release
    cause: str
    lacking: Sequence[str] = ()  # if her zip is there already, the files that it lacks

    def advice(self, folder: Path) -> str:
        """Return the cause, and what to put into the folder."""
        release = self.release
        if self.lacking:
            return f"{self.cause}. In a browser, get each from {_hosts(release)} and put it into the folder {folder}."
        where = f"put it into the folder {folder}" if release.sign else f"save it as {folder / archive_name(release)}"
        advice = (
            f"{self.cause}. In a browser, get all of {release.title} as one zip from {release.page or release.url} "
            f"and {where} without unpacking it."
        )
        if release.unlisted:
            advice += f" The zip lacks {_span(release.unlisted)}, so get each from {_hosts(release)} as well."
        return advice


class FetchByHandError(ApnealabError):
    """Some releases cannot be fetched, until the user has put them into `folder`."""

    def __init__(self, downloads: Sequence[ManualDownload], folder: Path) -> None:
        super().__init__(downloads, folder)
        self.downloads = downloads
        self.folder = folder.absolute()

    def __str__(self) -> str:
        advice = [manual.advice(self.folder) for manual in self.downloads]
        damaged = [f"{path} is there, but is no whole zip." for path in damaged_archives(self.folder)]
        ending = " ".join([*damaged, "Then run this again.", OTHER_REMEDIES])
        if len(advice) == 1:
            return f"{advice[0]} {ending}"
        return "\n".join([f"{len(advice)} databases cannot be fetched.", *(f"- {text}" for text in advice), ending])


def _span(names: Collection[str]) -> str:
    """Return a run of numbered names by its ends."""
    return min(names) if len(names) == 1 else f"the {len(names)} files {min(names)} to {max(names)}"


def _hosts(release: Release) -> str:
    return " or ".join(f"{url}/" for url in (release.url, *release.copies))
