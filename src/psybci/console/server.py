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
from typing import Any, TypeVar

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic_core import to_json

from psybci.api.operating.control import Command
from psybci.api.operating.overview import (
    Closing,
    close_visit,
    find_listed_file,
    list_files,
    read_overview,
)
from psybci.api.operating.people import Correction, Move, PersonFiles
from psybci.api.operating.store import RegisterAction
from psybci.api.operating.views import Form, Overview
from psybci.console.schema import Changes, Exclusion, Look, NewNote, NewProtocol, Record, Settings
from psybci.console.state import ConsoleState
from psybci.console.wording import for_page
from psybci.errors import PsybciError

PAGE = Path(__file__).with_name("page")
MAX_BYTES = 200_000
Given = TypeVar("Given")
_REFUSAL = (
    '<!doctype html><meta charset="utf-8"><title>psybci</title>'
    '<link rel="stylesheet" href="/static/console.css"><p id="error">{}</p>'
)
_OTHER_TOKEN = (
    "This page is from another start of the console. Open the address that it printed this time."
)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; style-src 'self' "
    "'unsafe-inline'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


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


def encode(result: object) -> bytes:
    """Return a result as JSON, with psybci's messages in the page's words."""
    return to_json(result, context={"reword": for_page}, inf_nan_mode="null")


def _send(result: object) -> Response:
    return Response(encode(result), media_type="application/json")


def _refuse(request: Request, text: str, status: int) -> Response:
    text = for_page(text)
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
        has_token = secrets.compare_digest(given.encode(), token.encode())
        if not has_token and not request.url.path.startswith("/static/"):
            return _refuse(request, _OTHER_TOKEN, 403)
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_BYTES:
            return JSONResponse({"error": f"A request can have {MAX_BYTES} bytes at most."}, 413)
        response = await answer(request)
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(PsybciError)
    def refuse(request: Request, error: PsybciError) -> Response:
        return _refuse(request, str(error), 400)

    @app.exception_handler(OSError)
    def cannot_write(request: Request, error: OSError) -> Response:
        return _refuse(request, f"{error.filename or 'The disk'}: {error.strerror}.", 400)

    @app.get("/")
    def page() -> Response:
        return FileResponse(PAGE / "index.html")

    _add_readers(app, state)
    _add_actions(app, state)
    # On Windows, the registry often calls a script text/plain, which the browser then refuses.
    for suffix, kind in {".js": "javascript", ".css": "css", ".html": "html"}.items():
        mimetypes.add_type(f"text/{kind}", suffix)
    app.mount("/static", StaticFiles(directory=PAGE))
    return app


def _add_readers(app: FastAPI, state: ConsoleState) -> None:
    store, quietly = state.store, state.messages.quiet()

    @app.get("/report")
    def report(run: str) -> Response:
        return FileResponse(state.write_report(run))

    @app.get("/study")
    def study(simulated: bool, design: str = "", paper: bool = False) -> Response:
        return FileResponse(state.write_study(design, simulated, paper))

    @app.get("/file")
    def file(simulated: bool, name: str, run: str = "") -> Response:
        path = find_listed_file(store, simulated, run, name)
        return FileResponse(path, filename=None if path.suffix == ".html" else path.name)

    def get(name: str, read: Callable[..., object]) -> None:
        """Serve a function, whose parameters are the query's."""

        @app.get(f"/api/{name}", response_model=None)
        @functools.wraps(read)
        def answer(**query: object) -> Response:
            return _send(read(**query))

    def files(simulated: bool, run: str) -> list[str]:
        return list(list_files(store, simulated, run))

    def overview(simulated: bool) -> Overview:
        return read_overview(store, simulated)

    get("state", state.describe)
    get("verdict", lambda: state.visits.verdict)
    get("choices", store.list_choices)
    get("study", quietly(store.study))
    get("overview", quietly(overview))
    get("history", store.list_history)
    get("person", PersonFiles(store).read)
    get("files", files)
    get("rig", store.forms.describe_rig)


def _add_actions(app: FastAPI, state: ConsoleState) -> None:
    store, visits, people, once = state.store, state.visits, PersonFiles(state.store), Once()

    def post(name: str, kind: type[Given], work: Callable[[Given], object]) -> None:
        @app.post(f"/api/{name}")
        def answer(request: Request, given: kind) -> Response:  # type: ignore[valid-type]
            return _send(once(request, lambda: work(given)))

    def post_change(name: str, kind: type[Given], change: Callable[[Given], str]) -> None:
        """Serve a change to the register, and tell the words that it returns."""

        def tell(given: Any) -> None:
            with state.messages.about(given.simulated):
                state.tell_change(change(given), given.simulated)

        post(name, kind, tell)

    post("start", Form, visits.start)
    post("command", Command, visits.command)
    post("preview", Look, lambda given: visits.preview(given.source))
    post("find", Look, lambda given: visits.find_equipment(given.source))
    post("note", NewNote, state.note)
    post("participant", Record, state.save_record)
    post("rig", Changes, state.change_rig)
    post("settings", Settings, lambda given: store.forms.describe_protocol(**dict(given)))
    post("protocol", NewProtocol, state.save_protocol)
    post_change("move", Move, people.move_note)
    post_change("correct", Correction, people.correct)
    post_change("close", Closing, functools.partial(close_visit, store))
    post_change("register", RegisterAction, store.change_register)
    post_change("exclude", Exclusion, lambda given: store.rule_on_run(**dict(given)))


def serve(
    state: ConsoleState,
    port: int,
    announce: Callable[[str], None],
    work: Callable[[], None] | None = None,
) -> None:
    """Serve the page until Ctrl-C, or until a thread has done `work`."""
    token = secrets.token_urlsafe(24)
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
    logging.getLogger("psybci").addHandler(state.messages)
    announce(f"http://127.0.0.1:{port}/?token={token}")

    def end_after(work: Callable[[], None]) -> None:
        try:
            work()
        finally:
            server.should_exit = True

    if work:
        threading.Thread(target=end_after, args=(work,), daemon=True).start()
    try:
        with listener, contextlib.suppress(KeyboardInterrupt):
            server.run([listener])
    finally:
        state.visits.shut()
        logging.getLogger("psybci").removeHandler(state.messages)
