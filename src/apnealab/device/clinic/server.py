"""The hospital's server."""

import socket
from collections.abc import Awaitable, Callable

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from sqlalchemy import Engine
from sqlalchemy.exc import OperationalError
from sqlalchemy.exc import TimeoutError as BusyError

from apnealab.core.log import log
from apnealab.device.clinic import records, uploads
from apnealab.device.wearable.protocol import CHUNK_BYTES, MOST_IN_AN_UPLOAD
from apnealab.errors import ApnealabError

MOST_BYTES = MOST_IN_AN_UPLOAD * CHUNK_BYTES


def make_app(engine: Engine) -> FastAPI:
    """Return the server's routes and handlers over a database."""
    app = FastAPI(title="apnealab clinic", docs_url=None, redoc_url=None)  # those pages load scripts from elsewhere
    app.state.engine = engine
    app.include_router(uploads.router)
    app.include_router(records.router)
    app.middleware("http")(_refuse_oversized)
    app.exception_handler(RequestValidationError)(_malformed)
    for failure in (OperationalError, BusyError):
        app.add_exception_handler(failure, _database_failed)
    return app


async def _refuse_oversized(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
    """Refuse a request that is too large or states no length, before any of its body is read."""
    if "transfer-encoding" in request.headers:
        return JSONResponse({"detail": "a request must state its Content-Length"}, 411)
    if int(request.headers.get("content-length", 0)) > MOST_BYTES:
        detail = f"a request holds at most {MOST_BYTES} bytes, which is {MOST_IN_AN_UPLOAD} chunks"
        return JSONResponse({"detail": detail}, 413)
    return await answer(request)


def _malformed(_request: Request, error: RequestValidationError) -> Response:
    """Say what is wrong with a request.

    The answer leaves out the input, which FastAPI's own repeats, and which need not fit in JSON.
    """
    return JSONResponse({"detail": "; ".join(f"{one['loc'][-1]}: {one['msg']}" for one in error.errors())}, 422)


def _database_failed(_request: Request, error: Exception) -> Response:
    cause = getattr(error, "orig", "it is busy")
    log.error(f"the database failed: {cause}")
    return JSONResponse({"detail": "the database is out of reach, so nothing was stored; try again"}, 503)


def serve(engine: Engine, host: str, port: int) -> None:
    """Answer requests until stopped. Port 0 takes a free one. The first line printed names the address."""
    is_ipv6 = ":" in host
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if is_ipv6 else socket.AF_INET)
    except OSError as error:
        raise ApnealabError(f"cannot listen on {host}, port {port}: {error.strerror}") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    host_in_url = f"[{host}]" if is_ipv6 else host
    print(f"Listening on http://{host_in_url}:{listener.getsockname()[1]}", flush=True)
    uvicorn.Server(uvicorn.Config(make_app(engine), log_level="warning")).run([listener])
