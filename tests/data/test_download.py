import hashlib
import io
import json
import os
import re
import socket
import threading
import zipfile
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from apnealab.api.databases import open_database
from apnealab.databases.archives import find_archive
from apnealab.databases.download import Downloader
from apnealab.databases.layout import Release, find_layout
from apnealab.databases.manifest import read_manifest
from apnealab.databases.options import Download
from apnealab.errors import ApnealabError

from support import PARAMS, edit, run

FILES = {"a.dat": bytes(range(256)) * 400, "b.dat": b"second", "huge.edf": b"not needed"}
LATE = {"sign": r"a\.dat", "unlisted": {"x.dat": lambda path: path.read_bytes() == b"late"}}
QUICK = Download(timeout_s=2.0, attempts=3, backoff_s=0.0)


def digest(content):
    return hashlib.sha256(content).hexdigest()


def checksums(files):
    return "".join(f"{digest(content)}  {name}\n" for name, content in files.items()).encode()


class Handler(BaseHTTPRequestHandler):
    """Takes one fault from the server's list for each request for a file that is no list of checksums."""

    def do_GET(self):
        server, name, asked = self.server, self.path.removeprefix("/db/1/"), self.headers["Range"]
        server.requests.append((name, asked))
        fault = server.faults.pop(0) if server.faults and "SHA256" not in name.upper() else None
        if name not in server.files or isinstance(fault, int):
            return self.send_error(fault if isinstance(fault, int) else 404)
        content = server.files[name]
        start = int(asked[6:-1]) if asked and fault != "ignore range" else 0
        if start >= len(content):
            return self.send_error(416)
        body = b"!" + content[start + 1 :] if fault == "corrupt" else content[start:]
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", len(body))
        self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "drop" else body)
        return None

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.faults, server.requests = FILES | {"SHA256SUMS.txt": checksums(FILES)}, [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.release = Release("Test", folder="db/1", url=f"{server.url}/db/1", needed=r"[a-z]\.dat")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def host():
    with serving() as server:
        yield server


@pytest.fixture
def copy():
    with serving() as server:
        yield server


@pytest.fixture
def downloader(tmp_path):
    return Downloader(mirror=None, store=tmp_path / "store", by_hand=tmp_path / "hand", settings=QUICK)


@pytest.fixture
def get(host, downloader, tmp_path):
    def get(release=host.release, mirror=None, settings=QUICK):
        (raw := tmp_path / "raw").mkdir(exist_ok=True)
        replace(downloader, mirror=mirror, settings=settings).download(release, raw)
        manifest = read_manifest(raw).model_dump()
        assert all(digest((raw / name).read_bytes()) == file["sha256"] for name, file in manifest["files"].items())
        return manifest

    return get


@pytest.mark.parametrize(
    "faults", [[], ["drop"], ["drop"] * 3, ["corrupt"], ["drop", "corrupt"], ["drop", "ignore range"], [503, 429]]
)
def test_the_needed_files_arrive_whole(host, get, faults):
    host.faults = list(faults)
    assert {name: file["sha256"] for name, file in get()["files"].items()} == {
        name: digest(FILES[name]) for name in ("a.dat", "b.dat")
    }
    assert not host.faults
    assert "huge.edf" not in dict(host.requests)


def test_a_dropped_download_resumes_in_the_next_run(host, get):
    host.faults = ["drop", 403]
    with pytest.raises(ApnealabError, match="403"):
        get()
    host.requests.clear()
    get()
    assert int(dict(host.requests)["a.dat"][6:-1]) > 30_000


@pytest.mark.parametrize("left_over", [FILES["a.dat"], b"x" * 200_000])
def test_a_416_is_settled_by_the_checksum(get, tmp_path, left_over):
    (tmp_path / "store/db/1").mkdir(parents=True)
    (tmp_path / "store/db/1/partial-a.dat").write_bytes(left_over)
    assert get()["files"]["a.dat"]["sha256"] == digest(FILES["a.dat"])


def test_lasting_corruption_names_the_file_after_backing_off(host, get, tmp_path, monkeypatch):
    host.faults, waits = ["corrupt"] * 9, []
    monkeypatch.setattr("time.sleep", waits.append)
    with pytest.raises(ApnealabError, match=r"a\.dat: the content does not match"):
        get(settings=PARAMS.download)
    assert waits == [1, 2, 4]
    assert not list(tmp_path.rglob("a.dat"))


def test_only_a_mirror_may_lack_a_file(host, get):
    del host.files["b.dat"]
    with pytest.raises(ApnealabError, match=r"b\.dat: not found"):
        get()
    assert get(mirror=host.url)["missing"] == ["b.dat"]


def test_a_silent_host_is_given_up_with_the_remedies(host, get):
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(ApnealabError) as error:
        get(mirror=f"http://127.0.0.1:{silent.getsockname()[1]}", settings=QUICK.model_copy(update={"timeout_s": 0.1}))
    assert all(word in str(error.value) for word in ("no answer in time", "APNEALAB_MIRROR", "make demo"))
    settings = PARAMS.download
    assert settings.attempts * settings.timeout_s + settings.backoff_s * (2 ** (settings.attempts - 1) - 1) < 60


def test_a_mirror_must_declare_its_stand_ins(host, get, tmp_path):
    (folder := tmp_path / "mirror/db/1").mkdir(parents=True)
    for name, content in (host.files | {"b.dat": b"other"}).items():
        (folder / name).write_bytes(content)
    with pytest.raises(ApnealabError, match=r"b\.dat: the content does not match"):
        get(mirror=str(tmp_path / "mirror"))
    (tmp_path / "mirror/STAND-INS.sha256").write_bytes(checksums({"db/1/b.dat": b"other"}))
    files = get(mirror=str(tmp_path / "mirror"))["files"]
    assert {name: file["origin"] for name, file in files.items()} == {"a.dat": "publisher", "b.dat": "stand-in"}


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.fixture
def archive(host):
    return replace(host.release, url=f"{host.url}/db/1/all.zip", zipped=True, checksums={"b.dat": digest(b"second")})


def test_a_refused_archive_may_be_dropped_in_by_hand(host, get, archive, tmp_path):
    host.faults = [403]
    with pytest.raises(ApnealabError, match=r"save it as .*hand/db-1\.zip"):
        get(archive)
    (tmp_path / "hand").mkdir()
    (tmp_path / "hand/db-1.zip").write_bytes(zipped({"inner.zip": zipped({"some folder/b.dat": b"second"})}))
    assert list(get(archive)["files"]) == ["b.dat"]


@pytest.mark.parametrize("refusal", [401, 403, 451, "a page"])
def test_a_refused_folder_may_come_as_the_publishers_zip_under_any_name(host, get, tmp_path, refusal):
    release, hand = replace(host.release, page="the-page", sign=r"a\.dat"), tmp_path / "hand"
    published = {f"test-database-1.0.0/{name}": content for name, content in host.files.items()}
    if refusal == "a page":
        host.files["SHA256SUMS.txt"] = b"<html>Are you a robot?</html>"
    else:
        host.faults = [refusal]
    hand.mkdir()
    (hand / "another database.zip").write_bytes(zipped({"z.dat": b"", "SHA256SUMS.txt": checksums({"z.dat": b""})}))
    (hand / "cut off.zip").write_bytes(zipped(published)[:100])
    with pytest.raises(ApnealabError, match=r"zip from the-page and put it into the folder .*hand .*cut off\.zip is"):
        get(release)
    (hand / "test-database-1.0.0 (1).ZIP").write_bytes(zipped(published | {"test-database-1.0.0/old/b.dat": b"old"}))
    host.requests.clear()
    assert {name: file["origin"] for name, file in get(release)["files"].items()} == {
        "a.dat": "publisher",
        "b.dat": "publisher",
    }
    assert host.requests == []


def by_hand(tmp_path, files):
    (hand := tmp_path / "hand").mkdir(exist_ok=True)
    (hand / "got.zip").write_bytes(zipped(files))
    return hand


def test_a_zip_of_two_databases_gives_each_its_own_checksums(host, get, tmp_path):
    other = {"other/z.edf": b"", "other/SHA256SUMS.txt": checksums({"z.edf": b""})}
    by_hand(tmp_path, other | {f"ours/1/{name}": content for name, content in host.files.items()})
    assert list(get(replace(host.release, sign=r"a\.dat"))["files"]) == ["a.dat", "b.dat"]


def test_checksums_that_list_nothing_give_no_empty_database(host, get, tmp_path):
    host.files["SHA256SUMS.txt"] = b""
    with pytest.raises(ApnealabError, match=r"list none of its files\. In a browser"):
        get()
    by_hand(tmp_path, host.files)
    with pytest.raises(ApnealabError, match=r"list none of its files\. While .*got\.zip is there"):
        get(replace(host.release, sign=r"a\.dat"))


def test_files_that_the_publishers_zip_lacks_may_lie_beside_it(host, get, tmp_path):
    release = replace(host.release, **LATE)
    hand = by_hand(tmp_path, host.files)
    with pytest.raises(ApnealabError, match=r"got\.zip lacks x\.dat\. In a browser, get each from http"):
        get(release)
    (hand / "x.dat").write_bytes(b"wrong")
    with pytest.raises(ApnealabError, match=r"hand/x\.dat: the content does not match"):
        get(release)
    (hand / "x.dat").write_bytes(b"late")
    assert list(get(release)["files"]) == ["a.dat", "b.dat", "x.dat"]


def with_copy(host, copy, **changes):
    return replace(host.release, copies=(copy.release.url,), **changes)


@pytest.mark.parametrize("faults", [[403], [404], [503] * 3, ["corrupt"] * 3, ["drop", 403]])
def test_the_publishers_copy_takes_over_and_the_failed_host_is_not_waited_for_again(host, copy, get, faults):
    host.faults = list(faults)
    assert [file["origin"] for file in get(with_copy(host, copy))["files"].values()] == ["publisher"] * 2
    assert [name for name, _ in copy.requests] == ["a.dat", "b.dat"]
    assert "b.dat" not in dict(host.requests)


def test_when_the_copy_fails_too_both_causes_are_told(host, copy, get):
    host.faults, copy.faults = [403], [451]
    with pytest.raises(ApnealabError, match=rf"{host.url}.*status 403; {copy.url}.*status 451\. In a browser"):
        get(with_copy(host, copy))


def test_what_a_zip_lacks_comes_from_the_copy_but_never_past_a_mirror(host, copy, get, downloader, tmp_path):
    by_hand(tmp_path, host.files)
    release, copy.files["x.dat"] = with_copy(host, copy, **LATE), b"late"
    with pytest.raises(ApnealabError, match=rf"got\.zip lacks x\.dat\. .* or {copy.url}"):
        replace(downloader, mirror=str(tmp_path)).check_hosts([release])
    assert host.requests == copy.requests == []
    assert list(get(release)["files"]) == ["a.dat", "b.dat", "x.dat"]
    assert copy.requests == [("x.dat", None)]


@pytest.mark.parametrize("answer", [None, b"<!DOCTYPE html>Are you a robot?", b'{"error": "no"}', b""])
def test_one_message_says_all_that_must_be_fetched_by_hand(host, copy, downloader, archive, answer):
    if answer is not None:
        host.files["all.zip"] = answer
    host.files["x.dat"] = b"\n<html>Are you a robot?"
    first = replace(archive, title="First", folder="first/1", page="first-page")
    second = replace(host.release, title="Second", folder="second/1", page="second-page", **LATE)
    with pytest.raises(ApnealabError) as caught:
        downloader.check_hosts([first, copy.release, second])
    heading, about_first, about_second, ending = str(caught.value).splitlines()
    assert heading == "2 databases cannot be fetched."
    assert re.search(r"all\.zip: .*First as one zip from first-page", about_first)
    assert re.search(r"a web page in place .* from second-page .*The zip lacks x\.dat", about_second)
    assert "APNEALAB_MIRROR" in ending
    assert downloader.by_hand.is_dir()


def test_the_check_passes_what_the_download_would_and_keeps_no_recording(host, copy, downloader, archive, tmp_path):
    host.faults, copy.faults = [403], [503]
    downloader.check_hosts([with_copy(host, copy)])
    assert not list(tmp_path.rglob("*.dat"))
    host.requests.clear()
    (tmp_path / "store/db-1.zip").write_bytes(zipped({"b.dat": b"second"}))
    downloader.check_hosts([archive])
    by_hand(tmp_path, host.files)
    downloader.check_hosts([replace(host.release, sign=r"a\.dat")])
    assert host.requests == []


def test_a_page_in_place_of_a_file_is_a_refusal(host, get):
    host.files["b.dat"] = b"<html>Are you a robot?</html>"
    with pytest.raises(ApnealabError, match=r"b\.dat: the content does not match its checksum\. In a browser"):
        get()


@pytest.mark.parametrize("layout", ["hugcdn", "apnea_ecg", "ucddb"])
def test_each_databases_zip_is_known_by_a_file_that_only_it_has(layout, tmp_path):
    members = {"hugcdn": "HuGCDN2014-OXI/SAT/C1.mat", "apnea_ecg": "a01.apn", "ucddb": "ucddb002_respevt.txt"}
    for name, member in members.items():
        (tmp_path / f"{name}.zip").write_bytes(zipped({"inner.zip": zipped({f"top/{member}": b""})}))
    assert find_archive(find_layout(layout).release, tmp_path) == tmp_path / f"{layout}.zip"


@pytest.mark.slow
def test_the_stage_tells_of_a_refusal_before_any_job_and_goes_on_after_a_later_one(host, tmp_path):
    simulated = {"source": "simulator", "simulation": {"nights": 1, "minutes": 10}}
    preset = {"databases": {"apnea-ecg": simulated, "ucddb": simulated}}
    (tmp_path / "preset.yaml").write_text(json.dumps(preset))
    run("apnealab", "init", study := tmp_path / "study", "--preset", "preset.yaml", cwd=tmp_path)
    edit(study / "profiles/local/config.yaml", "cores: all", "cores: 1")
    edit(study / "src/apnealab/databases/hugcdn.py", "https://data.mendeley.com/public-api", host.url)
    host.faults = [403]
    environment = {name: value for name, value in os.environ.items() if name != "APNEALAB_MIRROR"}
    stage = partial(run, "python", "stages/run.py", "download", cwd=study, env=environment)
    done = stage(check=False)
    assert done.returncode == 1
    assert re.match(r"error: .*status 403.*datasets/cdxs63gdzc/1 .*data/by-hand ", done.stdout.splitlines()[-1])
    assert "Traceback" not in done.stdout
    assert not list(study.glob("data/raw/*"))
    host.files["/zip/cdxs63gdzc/download/1"], host.faults = zipped({}), [None, 403]
    done = stage(check=False)
    assert done.returncode == 1
    assert sorted(path.name for path in study.glob("data/raw/*")) == ["apnea-ecg", "ucddb"]
    last_words = done.stdout.rpartition(": done in ")[2]
    assert re.search(r"hugcdn is still missing: .*status 403.*datasets/cdxs63gdzc/1 .*data/by-hand ", last_words)


def test_an_archive_cannot_write_outside_its_folder(host, get, archive, tmp_path):
    host.files["all.zip"] = zipped({"../b.dat": b"second", "../escaped": b"x", f"{tmp_path}/absolute": b"x"})
    get(archive)
    written = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file()}
    assert written == {"raw/b.dat", "raw/manifest.json", "store/db-1.zip"}


def test_a_wrong_file_in_the_archive_is_named(host, get, archive):
    host.files["all.zip"] = zipped({"b.dat": b"other"})
    with pytest.raises(ApnealabError, match=r"db-1\.zip: b\.dat: the content does not match"):
        get(archive)


def test_open_database_fetches_once_into_the_cache_and_keeps_a_mirror_apart(host, tmp_path, monkeypatch):
    monkeypatch.setattr(find_layout("ucddb"), "release", host.release)
    monkeypatch.setattr("apnealab.api.databases.user_cache_path", lambda name: tmp_path / name)
    (tmp_path / "mirror/db/1").mkdir(parents=True)
    monkeypatch.setenv("APNEALAB_MIRROR", str(tmp_path / "mirror"))
    assert read_manifest(open_database("ucddb").folder).files == {}
    monkeypatch.delenv("APNEALAB_MIRROR")
    assert (open_database("ucddb").folder / "b.dat").read_bytes() == b"second"
    host.requests.clear()
    assert open_database("ucddb").folder.is_relative_to(tmp_path / "apnealab")
    assert host.requests == []
