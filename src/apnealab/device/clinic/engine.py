"""Opening the hospital's database, which is SQLite or PostgreSQL, and bringing its tables up to date."""

import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, inspect, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError

from apnealab.core.log import log
from apnealab.device.clinic.tables import clinicians
from apnealab.errors import ApnealabError

MIGRATIONS = Path(__file__).parents[2] / "migrations" / "clinic"
BUSY_S = 50


@contextmanager
def open_store(where: str, create: bool = False) -> Iterator[Engine]:
    """Yield the database, with its tables migrated. `where` is an SQLite file, or a postgresql:// URL.

    Without `create`, a place that holds no clinic is refused and left as it is, since it is probably mistyped.
    """
    url = _url_of(where)
    shown = url.render_as_string(hide_password=True) if "://" in where else where
    is_sqlite = url.get_backend_name() == "sqlite"
    engine = _sqlite(url, create) if is_sqlite else create_engine(url, pool_pre_ping=True)
    try:
        try:
            _prepare(engine, shown, create)
        except (DBAPIError, sqlite3.Error) as error:
            cause = getattr(error, "orig", error)
            raise ApnealabError(f"{shown}: cannot be opened as the clinic's database: {cause}") from error
        yield engine
    except DBAPIError as error:  # such as a full disk
        raise ApnealabError(f"{shown}: nothing was changed, because the database failed: {error.orig}") from error
    finally:
        engine.dispose()


def _prepare(engine: Engine, shown: str, create: bool) -> None:
    is_new = not inspect(engine).has_table(clinicians.name)
    if is_new and not create:
        raise _no_clinic(shown)
    if engine.dialect.name == "sqlite":
        with closing(engine.raw_connection()) as raw:  # outside a transaction; the file remembers it
            raw.cursor().execute("PRAGMA journal_mode = WAL").fetchall()
    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    try:
        with engine.begin() as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
    except CommandError as error:
        raise ApnealabError(
            f"{shown}: cannot be opened as the clinic's database: its tables need a newer apnealab"
        ) from error
    if is_new and sys.stderr.isatty():  # a script may take all that `admit` prints for the token
        log.info(f"Made a new and empty clinic in {shown}.")


def _no_clinic(shown: str) -> ApnealabError:
    return ApnealabError(f"{shown}: holds no clinic; name the server's database with --database")


def _url_of(where: str) -> URL:
    if "://" not in where:
        return URL.create("sqlite", database=where)
    try:
        url = make_url(where)
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("sqlite", "postgres", "postgresql"):
        raise ApnealabError("the clinic's database is a file's path, or a URL that starts with postgresql://")
    return url if url.get_backend_name() == "sqlite" else url.set(drivername="postgresql+psycopg")


def _sqlite(url: URL, create: bool) -> Engine:
    """Return an engine with one connection, for which requests queue.

    SQLite has one writer, and every request writes to the log.
    """
    if url.database in (None, "", ":memory:"):
        raise ApnealabError("the clinic's database needs a file, or it would forget what it has acknowledged")
    if not Path(url.database).exists():
        if not create:
            raise _no_clinic(url.database)
        Path(url.database).touch(mode=0o600)
    engine = create_engine(url, pool_size=1, max_overflow=0, pool_timeout=BUSY_S, connect_args={"timeout": BUSY_S})

    @event.listens_for(engine, "connect")
    def set_up(connection: Any, _record: object) -> None:
        connection.isolation_level = None  # so that `begin` below decides, also for migrations
        for pragma in ("synchronous = FULL", "foreign_keys = ON"):
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    return engine


def insert_if_new(connection: Connection, table: Table) -> Any:
    """Return an INSERT that skips a row whose key is taken, in the connection's dialect."""
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    return dialect.insert(table).on_conflict_do_nothing()


def now() -> datetime:
    """Return the time in UTC, as all of the database's times are."""
    return datetime.now(UTC).replace(tzinfo=None, microsecond=0)
