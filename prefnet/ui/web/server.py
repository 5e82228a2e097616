"""Opening a port and serving the page on it."""

import contextlib
import socket
import threading
import webbrowser
from collections.abc import Callable

import uvicorn

from prefnet.group.group import Group
from prefnet.study.study import Study
from prefnet.ui.web.app import create_app
from prefnet.ui.web.columns import ColumnPicker
from prefnet.ui.web.group_site import root_of
from prefnet.ui.web.guard import Guard
from solvers.errors import PrefnetError, plain

DEFAULT_PORT = 8765


def listen(host: str, port: int | None) -> socket.socket:
    listener = _bound(host, port)
    # asyncio does this only for its own sockets. Without it, a reply's body waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    return listener


def _bound(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if port is None:
        with contextlib.suppress(OSError):
            return socket.create_server((host, DEFAULT_PORT), family=family)
    try:
        return socket.create_server((host, port or 0), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise PrefnetError(
            f"Cannot listen on {host}, port {port or 0}: {cause}. Try another --port or --host."
        ) from None


def run(
    start: Study | Group | ColumnPicker,
    listener: socket.socket,
    host: str,
    *,
    open_browser: bool,
    announce: Callable[[str], None],
    may_leave: bool = False,
) -> None:
    """Serve until Ctrl-C or, with `may_leave`, until the person says that they are done."""
    guard = Guard.for_host(host)
    name = f"[{host}]" if ":" in host else host
    if host in ("0.0.0.0", "::", ""):
        name = socket.gethostname()
    query = f"?token={guard.token}" if guard.token else ""
    origin = f"http://{name}:{listener.getsockname()[1]}"
    address = origin + (f"{root_of(start, None)}/" if isinstance(start, Group) else f"/{query}")

    def announce_links(group: Group) -> None:
        for person in group:
            announce(f"{plain(person)}: {origin}{root_of(group, person)}/")
        announce(f"The organiser's page: {origin}{root_of(group, None)}/")

    if isinstance(start, Group):
        announce("Send each person their own link. Ctrl-C stops the server.")
    else:
        announce(f"Open {address} in a browser. Ctrl-C stops the server.")
    has_ended = threading.Event()
    app = create_app(start, guard, has_ended.set if may_leave else None, announce_links)
    if open_browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    # uvicorn's own logging configuration would close every handler of the user's program.
    config = uvicorn.Config(app, log_config=None, log_level="error", timeout_graceful_shutdown=2)
    server = uvicorn.Server(config)
    # A thread of its own, since a notebook's main thread already runs an event loop.
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    with contextlib.suppress(KeyboardInterrupt):
        while thread.is_alive() and not has_ended.wait(0.2):
            pass
    server.should_exit = True
    thread.join()
