"""Which requests the server takes."""

from __future__ import annotations

import ipaddress
import secrets
import socket
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.requests import Request

LARGEST_REQUEST = 2**18  # bytes
LARGEST_UPLOAD = 10 * 2**20
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src data: https:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def largest_for(request: Request) -> int:
    return LARGEST_REQUEST + LARGEST_UPLOAD * (request.url.path == "/upload")


def too_large(request: Request) -> str:
    if largest_for(request) > LARGEST_REQUEST:
        return f"The file is larger than the limit of {LARGEST_UPLOAD // 2**20} MiB."
    return "The request is too large."


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    address = _address(host)
    return host.lower() == "localhost" or (address is not None and address.is_loopback)


@dataclass(frozen=True)
class Guard:
    """Checks requests. Unless on loopback, they need the `token` in the address or a cookie."""

    host: str
    token: str | None

    @classmethod
    def for_host(cls, host: str) -> Guard:
        return cls(host, None if is_loopback(host) else secrets.token_urlsafe(24))

    @property
    def cookie(self) -> str:
        """Browsers share cookies between ports, so each server has a name of its own."""
        return f"prefnet-{(self.token or '')[:4]}"

    def refusal(self, request: Request) -> tuple[int, str] | None:
        """The status and the reason, if the request is not to be served."""
        authority = request.headers.get("host", "")
        if not self._is_ours(authority):
            return 403, "This server does not answer to that host name."
        if request.headers.get("origin", f"http://{authority}") != f"http://{authority}":
            return 403, "Requests from other sites are refused."
        site = request.headers.get("sec-fetch-site", "none")
        if request.method != "GET" and site not in ("same-origin", "none"):
            return 403, "Requests from other sites are refused."
        given = request.query_params.get("token") or request.cookies.get(self.cookie, "")
        token = (self.token or "").encode()
        if self._needs_token(request) and not secrets.compare_digest(given.encode(), token):
            return 401, "Open the full address that prefnet printed, with its token."
        length = request.headers.get("content-length", "0")
        if not length.isdecimal() or len(length) > 9 or int(length) > largest_for(request):
            return 413, too_large(request)
        return None

    def _needs_token(self, request: Request) -> bool:
        """A group's members have tokens of their own in the path, which the routes check."""
        return bool(self.token) and not request.scope["path"].startswith(("/p/", "/static/"))

    def is_entrance(self, request: Request) -> bool:
        """Whether a request that was not refused has the right token in its address."""
        return self._needs_token(request) and "token" in request.query_params

    def _is_ours(self, authority: str) -> bool:
        """Whether the host is this server. Others could point a name here, but not an address."""
        try:
            name = urlsplit(f"//{authority}").hostname or ""
        except ValueError:
            return False
        if "@" in authority or is_loopback(name):
            return "@" not in authority
        machine = socket.gethostname().lower()
        names = (self.host.lower(), machine, f"{machine}.local")
        return self.token is not None and (name in names or _address(name) is not None)
