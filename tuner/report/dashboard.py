"""optuna-dashboard on the loopback interface."""

from collections.abc import Iterable
from socketserver import ThreadingMixIn
from typing import Any
from urllib.parse import urlsplit
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server
from wsgiref.types import StartResponse, WSGIEnvironment

import optuna_dashboard

from tuner.errors import InputError
from tuner.store.browsing import opened

_HOST = "127.0.0.1"


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True


class _QuietHandler(WSGIRequestHandler):
    def log_message(self, format: str, *args: Any) -> None:
        pass


def dashboard_server(place: str, port: int) -> WSGIServer:
    with opened(place) as records:
        dashboard = optuna_dashboard.wsgi(records.for_optuna())

    def local_only(environment: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        # The dashboard can delete studies, and a web page could reach it under a name of the page's own.
        names = f"//{environment.get('HTTP_HOST', _HOST)}", environment.get("HTTP_ORIGIN", f"//{_HOST}")
        if all(urlsplit(name).hostname in (_HOST, "localhost", "::1") for name in names):
            return dashboard(environment, start_response)
        start_response("403 Forbidden", [("Content-Type", "text/plain")])
        return [b"Open the dashboard as localhost or 127.0.0.1."]

    try:
        return make_server(_HOST, port, local_only, _Server, _QuietHandler)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on port {port} ({error}); choose another with --port") from None
