"""The editor's server. It answers only this machine's browser, and only with the token."""

import json
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from decomp.api import Result
from decomp.data.signals import LARGE
from decomp.editor.document import Document, Done, Replaced, Stale
from decomp.editor.view import View
from decomp.report.page import fill_page
from simemg.files import explain

HOST = "127.0.0.1"
_IDLE_S, _LONGEST_REQUEST = 3.0, 4096  # without an edit, after which the files are rewritten; bytes
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Editor:
    """It listens from the start, and answers while `serve` runs."""

    def __init__(self, document: Document, port: int = 0, say: Callable[[str], None] = print) -> None:
        self._document, self._view, self._say, self._token = (
            document,
            View(document.result),
            say,
            secrets.token_urlsafe(24),
        )
        self._socket = socket.create_server((HOST, port))
        # Connections inherit this. Without it, each answer's last part waits 40 ms for an acknowledgement.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._port = self._socket.getsockname()[1]
        self.address = f"http://{HOST}:{self._port}/?token={self._token}"
        self._timer, self._saving = threading.Timer(_IDLE_S, self._save_when_idle), threading.Lock()
        self._asking = threading.Lock()
        routes = [
            Route("/", self._guarded(self._page)),
            Route("/state", self._guarded(self._state)),
            Route("/status", self._guarded(lambda _: self._facts()[1])),
            Route("/samples", self._guarded(self._samples)),
            Route("/edit", self._guarded(self._edit), methods=["POST"]),
        ]
        config = uvicorn.Config(
            Starlette(routes=routes), log_level="warning", lifespan="off", proxy_headers=False, ws="none"
        )
        self._server = uvicorn.Server(config)
        self._view.judged(document.result)
        self._failed, self._notice = False, ""
        if not document.saved and self._try_to_save():
            self._notice = "The tables were behind the result, as after a crash. They are up to date now."
            say(self._notice)

    def serve(self) -> None:
        """Answer until Ctrl-C or `stop`, and then save."""
        try:
            self._server.run([self._socket])
        finally:
            self._timer.cancel()
            try:
                self._save()
            finally:
                self._document.close()

    def stop(self) -> None:
        self._server.should_exit = True

    def _refusal(self, request: Request) -> str:
        hosts = (f"{HOST}:{self._port}", f"localhost:{self._port}")
        host, origin = request.headers.get("host"), request.headers.get("origin")
        if host not in hosts or origin not in (None, f"http://{host}"):
            return "The editor answers only its own page."
        token = request.headers.get("x-token") or request.query_params.get("token", "")
        right = secrets.compare_digest(token.encode(), self._token.encode())
        return "" if right else "Open the address that the command printed, with its token."

    def _guarded(self, answer: Callable[[dict[str, Any]], Any]) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            if refusal := self._refusal(request):
                return JSONResponse({"error": refusal}, 403, _HEADERS)
            try:
                value = await run_in_threadpool(answer, await _arguments(request))
            except (ValueError, OSError) as error:
                status = 409 if isinstance(error, Stale) else 400 if isinstance(error, ValueError) else 500
                return JSONResponse({"error": explain(error)}, status, _HEADERS)
            return (HTMLResponse if isinstance(value, str) else JSONResponse)(value, 200, _HEADERS)

        return endpoint

    def _facts(self) -> tuple[Result, dict[str, Any]]:
        result, facts = self._document.state()
        try:
            self._document.check_ours()
        except Replaced as error:
            return result, facts | {"notice": str(error)}
        return result, facts | {"notice": self._notice}

    def _state(self, _: dict[str, Any]) -> dict[str, Any]:
        with self._asking:  # So those that wait get the newest state, and the ones between are not judged.
            result, facts = self._facts()
            data = self._view.judged(result)[1]
        return data | {"editor": data["editor"] | facts}

    def _page(self, arguments: dict[str, Any]) -> str:
        result, data = self._document.result, self._state(arguments)
        band_hz = self._view.judged(result)[0].band_hz
        return fill_page(result, result.title, result.unit, data.pop("parts"), data, band_hz, editable=True)

    def _samples(self, arguments: dict[str, Any]) -> dict[str, Any]:
        return self._view.samples(*(int(arguments.get(name, "")) for name in ("channel", "start", "end")))

    def _edit(self, request: dict[str, Any]) -> dict[str, Any]:
        self._timer.cancel()
        try:
            if request.get("action") == "save":
                self._save()
                done = Done("Saved: the tables, the report and the exports are up to date.", None)
            else:
                done = self._document.apply(request)
        finally:
            self._timer = threading.Timer(_IDLE_S, self._save_when_idle)
            self._timer.start()
        result, facts = self._facts()
        return self._view.quick(result) | {"editor": facts | {"done": done.words, "focus": done.focus}}

    def _save(self) -> None:
        """A failure stays on the page until a save succeeds."""
        with self._saving:
            try:
                if not self._document.saved or self._failed:
                    result = self._document.result
                    self._document.save(result, self._view.judged(result)[0])
            except Replaced:
                raise
            except (ValueError, OSError) as error:
                self._failed = True
                self._notice = f"The edits are kept, but the tables could not be rewritten. {explain(error)}"
                raise OSError(self._notice) from None
            self._failed, self._notice = False, ""

    def _try_to_save(self) -> bool:
        try:
            self._save()
        except (ValueError, OSError) as error:
            self._say(str(error))
            return False
        return True

    def _save_when_idle(self) -> None:
        result = self._document.result
        # A large one would keep the editor busy. A template's value takes longer, as it is saved as text.
        if getattr(result.signal, "nbytes", 0) < LARGE and result.templates.nbytes < LARGE / 8:
            self._try_to_save()


async def _arguments(request: Request) -> dict[str, Any]:
    if request.method != "POST":
        return dict(request.query_params)
    body = b""
    async for part in request.stream():
        if len(body := body + part) > _LONGEST_REQUEST:
            raise ValueError("The request is too long.")
    if body.count(b"[") or body.count(b"{") != 1 or not isinstance(value := json.loads(body), dict):
        raise ValueError("An edit is one flat object of JSON.")
    return value
