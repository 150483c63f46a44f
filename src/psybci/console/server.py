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
from pydantic_core import to_json

from psybci.api.operating.control import Command
from psybci.api.operating.overview import (
    Closing,
    close_visit,
    find_listed_file,
    list_files,
    list_unfinished,
)
from psybci.api.operating.people import Correction, Move, PersonFiles
from psybci.api.operating.store import RegisterAction
from psybci.api.operating.views import Field, Form, Overview
from psybci.console.schema import Changes, Exclusion, Look, NewNote, Record, Settings
from psybci.console.state import ConsoleState
from psybci.console.wording import for_page
from psybci.errors import PsybciError

PAGE = Path(__file__).with_name("page")
MAX_BYTES = 200_000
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


def _route(app: FastAPI, method: str, name: str) -> Callable[[Callable[..., Any]], None]:
    """Return a decorator that serves what a function returns, encoded for the page."""

    def add(work: Callable[..., Any]) -> None:
        @functools.wraps(work)
        def answer(**arguments: Any) -> Response:
            return Response(encode(work(**arguments)), media_type="application/json")

        app.add_api_route(f"/api/{name}", answer, methods=[method], response_model=None)

    return add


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
    store, quiet = state.store, state.messages.quiet
    get = functools.partial(_route, app, "GET")

    @app.get("/report")
    def report(run: str) -> Response:
        return FileResponse(state.write_report(run))

    @app.get("/study")
    def study_report(simulated: bool, design: str = "", paper: bool = False) -> Response:
        return FileResponse(state.write_study(design, simulated, paper))

    @app.get("/file")
    def file(simulated: bool, name: str, run: str = "") -> Response:
        path = find_listed_file(store, simulated, run, name)
        return FileResponse(path, filename=None if path.suffix == ".html" else path.name)

    @get("files")
    def files(simulated: bool, run: str) -> list[str]:
        return list(list_files(store, simulated, run))

    @get("study")
    def study(design: str, simulated: bool) -> dict[str, Any]:
        with quiet():
            return store.study(design, simulated)

    @get("overview")
    def overview(simulated: bool) -> Overview:
        with quiet():
            every = store.list_runs()
            runs = store.describe_runs(every, simulated)
            return Overview(
                simulated=simulated,
                people=store.list_people(runs, simulated),
                runs=runs,
                unfinished=list_unfinished(store, every, simulated),
                files=list(list_files(store, simulated)),
            )

    get("state")(state.describe)
    get("verdict")(lambda: state.visits.verdict)
    get("choices")(store.list_choices)
    get("history")(store.list_history)
    get("person")(PersonFiles(store).read)
    get("rig")(store.forms.describe_rig)


def _add_actions(app: FastAPI, state: ConsoleState) -> None:
    store, visits, people = state.store, state.visits, PersonFiles(state.store)
    post, once = functools.partial(_route, app, "POST"), Once()

    def change(request: Request, simulated: bool, work: Callable[[], str]) -> None:
        """Change the register, and tell the words that `work` returns."""
        with state.messages.about(simulated):
            once(request, lambda: state.tell_change(work(), simulated))

    @post("start")
    def start(request: Request, form: Form) -> None:
        once(request, lambda: visits.start(form))

    @post("command")
    def command(request: Request, given: Command) -> None:
        once(request, lambda: visits.command(given))

    @post("note")
    def note(request: Request, given: NewNote) -> None:
        once(request, lambda: state.note(given))

    @post("move")
    def move(request: Request, given: Move) -> None:
        change(request, given.simulated, lambda: people.move_note(given))

    @post("correct")
    def correct(request: Request, given: Correction) -> None:
        change(request, given.simulated, lambda: people.correct(given))

    @post("close")
    def close(request: Request, given: Closing) -> None:
        change(request, given.simulated, lambda: close_visit(store, given))

    @post("register")
    def change_register(request: Request, given: RegisterAction) -> None:
        change(request, given.simulated, lambda: store.change_register(given))

    @post("exclude")
    def exclude(request: Request, given: Exclusion) -> None:
        change(request, given.simulated, lambda: store.rule_on_run(**given.model_dump()))

    @post("participant")
    def participant(given: Record) -> list[Field]:
        with state.messages.about(given.simulated):
            fields = store.participant(given.subject, given.simulated, given.values, given.reason)
        if given.values:
            done = f"The record of participant {given.subject} is saved."
            state.tell_change(done, given.simulated)
        return fields

    @post("rig")
    def change_rig(request: Request, given: Changes) -> None:
        visits.refuse_if_active()
        text = given.text
        if text is None:
            once(request, lambda: store.forms.change_rig(given.values))
        else:
            once(request, lambda: store.forms.mend_rig(text))
        state.mark_changed()

    @post("settings")
    def check_settings(given: Settings) -> list[Field]:
        return store.forms.describe_protocol(
            given.protocol, given.settings, given.source, given.text
        )

    @post("protocol")
    def save_protocol(request: Request, given: Settings) -> dict[str, str]:
        save = functools.partial(store.forms.save_protocol, **given.model_dump(exclude={"text"}))
        path = once(request, save)
        state.mark_changed()
        return {"protocol": path}

    @post("preview")
    def preview(given: Look) -> None:
        visits.preview(given.source)

    @post("find")
    def find(given: Look) -> dict[str, Any]:
        return visits.find_equipment(given.source)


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
