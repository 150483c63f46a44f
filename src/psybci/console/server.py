"""The console's routes. They answer only this computer, and only with the token."""

import contextlib
import functools
import html
import logging
import mimetypes
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel

from psybci.console.data_store import RegisterAction, tell_where
from psybci.console.form import Form
from psybci.console.schema import Field, Overview
from psybci.console.state import Command, ConsoleState
from psybci.errors import PsybciError

PAGE = Path(__file__).with_name("page")
MAX_BYTES = 200_000
_REFUSAL = (
    '<!doctype html><meta charset="utf-8"><title>psybci</title>'
    '<link rel="stylesheet" href="/static/console.css"><p id="error">{}</p>'
)
_OTHER_TOKEN = (
    "This page is from another start of the console. "
    "Open the address that `psybci console` printed."
)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; style-src 'self' "
    "'unsafe-inline'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Changes(BaseModel):
    """A request to change settings.

    Each is KEY=VALUE.
    """

    values: list[str]


class Record(BaseModel):
    """A request to change a participant's record, in the rehearsal or in the real study."""

    subject: str
    simulated: bool
    values: dict[str, Any]
    reason: str = ""


class Exclusion(BaseModel):
    """A request to exclude or restore a run, from the rehearsal or from the real study."""

    run: str
    simulated: bool
    reason: str
    restore: bool = False


class Settings(BaseModel):
    """A protocol with a KEY=VALUE on each line of `settings`, and a `name` to save it under."""

    protocol: str
    settings: str = ""
    name: str = ""


class Once:
    """The requests that have been done, by their `X-Request` headers, so none is done twice."""

    def __init__(self) -> None:
        self._done: dict[str, Any] = {}
        self._locks: dict[str, threading.Lock] = {}

    def __call__(self, request: Request, work: Callable[[], Any]) -> Any:
        if not (name := request.headers.get("x-request")):
            return work()
        with self._locks.setdefault(name, threading.Lock()):
            if name not in self._done:
                self._done[name] = work()
            return self._done[name]


def _refusal(request: Request, text: str, status: int) -> Response:
    if request.url.path.startswith("/api/"):
        return JSONResponse({"error": text}, status)
    return HTMLResponse(_REFUSAL.format(html.escape(text)), status)


def make_app(state: ConsoleState, token: str, port: int) -> FastAPI:
    app = FastAPI(docs_url=None, redoc_url=None, openapi_url=None)
    hosts = {f"127.0.0.1:{port}", f"localhost:{port}"}

    @app.middleware("http")
    async def check_request(
        request: Request, answer: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        host, headers = request.headers.get("host"), request.headers
        given = headers.get("x-token") or request.query_params.get("token", "")
        if host not in hosts or headers.get("origin", f"http://{host}") != f"http://{host}":
            return JSONResponse({"error": "The console answers only its own page."}, 403)
        if not request.url.path.startswith("/static/") and not secrets.compare_digest(
            given.encode(), token.encode()
        ):
            return _refusal(request, _OTHER_TOKEN, 403)
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_BYTES:
            return JSONResponse({"error": f"A request can have {MAX_BYTES} bytes at most."}, 413)
        response = await answer(request)
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(PsybciError)
    def refuse(request: Request, error: PsybciError) -> Response:
        return _refusal(request, str(error), 400)

    @app.exception_handler(OSError)
    def cannot_write(request: Request, error: OSError) -> Response:
        return _refusal(request, f"{error.filename or 'The disk'}: {error.strerror}.", 400)

    @app.get("/")
    def page() -> Response:
        return FileResponse(PAGE / "index.html")

    store, once = state.store, Once()

    def stored(request: Request, work: Callable[[], Any]) -> Any:
        done = once(request, work)
        state.changed()
        return done

    @app.post("/api/start")
    def start(request: Request, form: Form) -> None:
        once(request, lambda: state.start(form))

    @app.post("/api/command")
    def command(request: Request, given: Command) -> None:
        once(request, lambda: state.command(given))

    @app.get("/report")
    def report(run: str) -> Response:
        return FileResponse(state.report(run))

    @app.get("/study")
    def study_report(design: str = "", simulated: bool = False, paper: bool = False) -> Response:
        return FileResponse(state.study_report(design, simulated, paper))

    @app.get("/api/study")
    def study(design: str, simulated: bool) -> dict[str, Any]:
        with state.quiet():
            return store.study(design, simulated)

    @app.get("/api/overview")
    def overview() -> Overview:
        with state.quiet():
            return store.overview()

    @app.post("/api/participant")
    def participant(given: Record) -> list[Field]:
        fields = store.participant(given.subject, given.simulated, given.values, given.reason)
        if given.values:
            done = f"The record of participant {given.subject} is saved."
            state.log("said", tell_where(done, given.simulated))
            state.changed()
        return fields

    @app.post("/api/register")
    def change_register(request: Request, given: RegisterAction) -> None:
        stored(request, lambda: state.log("said", store.change_register(given)))

    @app.post("/api/exclude")
    def exclude(request: Request, given: Exclusion) -> None:
        stored(request, lambda: state.log("said", store.rule_on_run(**given.model_dump())))

    @app.post("/api/rig")
    def change_rig(request: Request, given: Changes) -> None:
        state.refuse_if_active()
        stored(request, lambda: store.forms.change_rig(given.values))

    @app.post("/api/settings")
    def check_settings(given: Settings) -> list[Field]:
        return store.forms.protocol_fields(given.protocol, given.settings)

    @app.post("/api/protocol")
    def save_protocol(request: Request, given: Settings) -> dict[str, str]:
        save = functools.partial(store.forms.save_protocol, **given.model_dump())
        return {"protocol": stored(request, save)}

    @app.post("/api/find")
    def find(given: Command) -> dict[str, Any]:
        return state.find_equipment(given.text)

    readers: dict[str, Callable[..., Any]] = {
        "state": state.state,
        "verdict": state.verdict,
        "choices": store.choices,
        "simulated": state.is_simulated,
        "runs": store.runs,
        "settings": store.forms.protocol_fields,
        "rig": store.forms.rig_fields,
    }
    for name, reader in readers.items():
        app.get(f"/api/{name}")(reader)
    # On Windows, the registry often calls a script text/plain, which the browser then refuses.
    for suffix, kind in {".js": "javascript", ".css": "css", ".html": "html"}.items():
        mimetypes.add_type(f"text/{kind}", suffix)
    app.mount("/static", StaticFiles(directory=PAGE))
    return app


def serve(out: Path, rig: Path | None, port: int, announce: Callable[[str], None]) -> None:
    state, token = ConsoleState(out, rig), secrets.token_urlsafe(24)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise PsybciError(
            f"Port {port} cannot be used: {error.strerror}. Choose another."
        ) from error
    port = listener.getsockname()[1]
    server = uvicorn.Server(
        uvicorn.Config(make_app(state, token, port), log_level="error", access_log=False)
    )
    logging.getLogger("psybci").addHandler(state)
    announce(f"http://127.0.0.1:{port}/?token={token}")
    try:
        with listener, contextlib.suppress(KeyboardInterrupt):
            server.run([listener])
    finally:
        state.shut()
