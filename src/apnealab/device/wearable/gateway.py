"""`apnealab wearable sync`: from the serial port or a capture to the disk, and from there to the hospital."""

import signal
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import serial

from apnealab.core.log import log
from apnealab.device.wearable.hospital import Hospital
from apnealab.device.wearable.keys import GatewayAccount
from apnealab.device.wearable.protocol import CHUNK_BYTES, MOST_IN_AN_UPLOAD, Chunk, ChunkFinder
from apnealab.device.wearable.spool import Spool
from apnealab.errors import ApnealabError, is_full_disk

BAUD = 115200
UPLOAD_EVERY_S = 60
ACKNOWLEDGED = ("stored", "repeated")


def sync(source: Path | None, account: GatewayAccount, folder: Path) -> bool:
    """Keep a source's chunks, upload all that wait, and return whether none was lost or refused.

    A serial port is read until Ctrl-C, and its chunks are uploaded meanwhile.
    """
    spool = Spool(folder, account.device)
    if source is None and not spool.folder.is_dir():
        log.warning(f"{folder} is no spool of the device {account.device}, so nothing waits there")
        return True
    answers: Counter[str] = Counter()
    received: Counter[str] = Counter()
    with closing(Hospital(account.url, account.token)) as hospital:
        if source is not None and source.is_char_device():
            received = _follow(source, spool, hospital, answers)
        elif source is not None:
            with source.open("rb") as capture:
                received = receive(iter(lambda: capture.read(1 << 20), b""), spool)
            if not received["kept"] and not received["no room"]:
                raise ApnealabError(f"{source}: holds no whole chunk of the device {account.device}")
        if received["no room"]:
            log.error(f"{folder}: {received['no room']} chunks found no room on the disk")
        try:
            upload(spool, hospital, answers)
        except ApnealabError as error:
            waiting = sum(map(len, spool.waiting().values()))
            raise ApnealabError(f"{error}. {waiting} chunks wait in {folder} for the next sync.") from error
    print(f"The hospital stored {answers['stored']} chunks, and already had {answers['repeated']}.")
    if answers["refused"]:
        log.error(f"it refused {answers['refused']}, which are kept in {spool.refused}")
    return not answers["refused"] and not received["no room"]


def receive(pieces: Iterator[bytes], spool: Spool) -> Counter[str]:
    """Keep a stream's chunks, and return how many were `kept`, found `no room`, or are `foreign`.

    A full disk does not end the night, since uploading makes room again.
    """
    finder = ChunkFinder()
    received: Counter[str] = Counter()
    for piece in pieces:
        for chunk in finder.feed(piece):
            fate = _keep(chunk, spool)
            received[fate] += 1
            if fate == "no room" and received[fate] == 1:
                log.warning(f"{spool.folder}: the disk is full, so chunks are not kept")
    if finder.unused_bytes:
        log.warning(f"{finder.unused_bytes} bytes belong to no whole chunk, and leave a gap")
    if foreign := received["foreign"]:
        log.warning(f"{foreign} chunks are of another device, and need that one's account")
    return received


def _keep(chunk: Chunk, spool: Spool) -> str:
    if chunk.header.device != spool.device:
        return "foreign"
    try:
        spool.add(chunk)
    except OSError as error:
        if not is_full_disk(error):
            raise
        return "no room"
    return "kept"


def upload(spool: Spool, hospital: Hospital, answers: Counter[str]) -> None:
    """Upload the waiting chunks, and count the hospital's answers in `answers`.

    A chunk leaves the disk only when the hospital has answered for it.
    """
    with spool.turn_to_upload():
        for night, paths in spool.waiting().items():
            for start in range(0, len(paths), MOST_IN_AN_UPLOAD):
                _upload_batch(paths[start : start + MOST_IN_AN_UPLOAD], night, spool, hospital, answers)


def _upload_batch(paths: list[Path], night: int, spool: Spool, hospital: Hospital, answers: Counter[str]) -> None:
    if not hospital.ask("GET", f"/devices/{spool.device}/consent")["care"]:
        raise ApnealabError("the patient has given no consent to care, so nothing is uploaded")
    batch = _read_intact(paths, spool, answers)
    if not batch:
        return
    verdicts = hospital.ask("POST", f"/devices/{spool.device}/nights/{night}/chunks", data=b"".join(batch.values()))
    for path, verdict in zip(batch, verdicts, strict=True):
        answers[verdict["status"]] += 1
        if verdict["status"] in ACKNOWLEDGED:
            path.unlink()
        else:
            log.warning(f"{path.name} is refused: {verdict['reason']}")
            spool.set_aside(path)


def _read_intact(paths: list[Path], spool: Spool, answers: Counter[str]) -> dict[Path, bytes]:
    """Return the contents of the intact files, and set aside those that were damaged on the disk."""
    intact = {}
    for path in paths:
        content = path.read_bytes()
        if Chunk(content).is_intact:
            intact[path] = content
        else:
            log.warning(f"{path} is damaged")
            answers["refused"] += 1
            spool.set_aside(path)
    return intact


def _follow(port: Path, spool: Spool, hospital: Hospital, answers: Counter[str]) -> Counter[str]:
    """Receive from a serial port, and upload now and then.

    Uploading has its own thread, so that a slow network cannot overflow the port.
    """
    finished = threading.Event()

    def keep_uploading() -> None:
        while not finished.wait(UPLOAD_EVERY_S):
            try:
                upload(spool, hospital, answers)
            except (ApnealabError, OSError) as error:
                log.warning(f"{error}; the chunks wait on the disk")

    uploader = threading.Thread(target=keep_uploading)
    uploader.start()
    try:
        return receive(_from_port(port), spool)
    finally:
        finished.set()
        uploader.join()


def _from_port(port: Path) -> Iterator[bytes]:
    """Yield a serial port's bytes until Ctrl-C, or until the port has gone."""
    try:
        line = serial.Serial(str(port), BAUD, timeout=1, exclusive=True)
    except serial.SerialException as error:
        raise ApnealabError(f"{port}: cannot be opened as a serial port: {error}") from error
    interrupted = threading.Event()  # as an exception, Ctrl-C could fall between reading a chunk and keeping it
    usual_handler = signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    log.info(f"Listening on {port}. Ctrl-C ends the night.")
    try:
        while not interrupted.is_set():
            yield line.read(min(max(line.in_waiting, 1), CHUNK_BYTES))
    except OSError:
        log.warning(f"{port} has gone")
    finally:
        line.close()
        signal.signal(signal.SIGINT, usual_handler)
