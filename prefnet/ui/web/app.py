"""The page's routes."""

import secrets
from collections.abc import Awaitable, Callable
from typing import Any, Protocol
from urllib.parse import parse_qsl

from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse, RedirectResponse

from prefnet.group.group import Group
from prefnet.study.study import Study
from prefnet.ui.web import pages
from prefnet.ui.web.columns import ColumnPicker
from prefnet.ui.web.downloads import Files
from prefnet.ui.web.group_site import GroupSite, root_of
from prefnet.ui.web.guard import HEADERS, Guard, largest_for, too_large
from prefnet.ui.web.picker_site import PickerSite
from prefnet.ui.web.study_site import StaleError, StudySite
from solvers.errors import PrefnetError

_STATIC = {"page.css": "text/css", "page.js": "text/javascript"}
_TYPES = {"json": "application/json", "csv": "text/csv", "html": "text/html"}
_NO_LINK = "Open your own link, just as it was sent. The organiser's is in their terminal."


class Site(Protocol):
    """What one address shows and does."""

    def page(self, revising: int | None = None) -> str: ...

    def status(self) -> dict[str, Any]: ...

    def files(self) -> Files: ...

    def act(self, action: str, fields: dict[str, str]) -> str | None:
        """The address to show next; None if there is no such action."""


class _Sites:
    """The sites by their roots: "" for the picker or a lone study, and a token for each member."""

    def __init__(
        self,
        start: Study | Group | ColumnPicker,
        leave: Callable[[], None] | None,
        on_group: Callable[[Group], None],
    ) -> None:
        self.leave = leave
        self.on_group = on_group
        self.by_root: dict[str, Site] = {}
        if isinstance(start, ColumnPicker):
            self.by_root[""] = PickerSite(start, self.open)
        elif isinstance(start, Study):
            self.by_root[""] = StudySite(start, leave)
        else:
            self.open(start)

    def open(self, group: Group) -> str:
        """Serve a group in place of all else, and return the organiser's address."""
        self.by_root = dict(GroupSite(group, self.leave).sites)
        self.on_group(group)
        return f"{root_of(group, None)}/"

    def find(self, path: str) -> tuple[Site | None, str]:
        """The site that `path` belongs to, and the rest of it."""
        parts = path.split("/", 3)
        root = "/".join(parts[:3]) if parts[1] == "p" else ""
        sites = self.by_root.items()
        found = [site for own, site in sites if secrets.compare_digest(own.encode(), root.encode())]
        return next(iter(found), None), path[len(root) + 1 :]


def create_app(
    start: Study | Group | ColumnPicker,
    guard: Guard,
    leave: Callable[[], None] | None = None,
    on_group: Callable[[Group], None] = lambda group: None,
) -> FastAPI:
    """The web application. `on_group` is told of a group once its links work."""
    app = FastAPI(openapi_url=None)
    sites = _Sites(start, leave, on_group)

    @app.middleware("http")
    async def guarded(
        request: Request, handle: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        response: Response
        if refusal := guard.refusal(request):
            response = PlainTextResponse(refusal[1], refusal[0])
        elif guard.is_entrance(request):
            # The token moves to a cookie, out of the address bar and the history.
            response = RedirectResponse("/", 303)
            response.set_cookie(guard.cookie, guard.token or "", httponly=True, samesite="lax")
        else:
            response = await handle(request)
        response.headers.update(HEADERS)
        return response

    @app.get("/static/{name}")
    def static(name: str) -> Response:
        if name not in _STATIC:
            return PlainTextResponse("Not found.", 404)
        return Response(pages.static_text(name), media_type=_STATIC[name])

    @app.get("/{path:path}")
    def show(path: str, revise: int | None = None) -> Response:
        site, name = sites.find(f"/{path}")
        if site is None:
            return PlainTextResponse(_NO_LINK, 401)
        if not name:
            return HTMLResponse(site.page(revise))
        if isinstance(site, PickerSite) and name in site.other_pages():
            return HTMLResponse(site.other_pages()[name]())
        return JSONResponse(site.status()) if name == "status" else _download(site, name)

    @app.post("/{path:path}")
    async def act(path: str, request: Request) -> Response:
        site, action = sites.find(f"/{path}")
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > largest_for(request):
                return PlainTextResponse(too_large(request), 413)
        if site is None:
            return PlainTextResponse(_NO_LINK, 401)
        if action == "upload" and isinstance(site, PickerSite):
            form = request.headers.get("content-type", "")
            return RedirectResponse(await run_in_threadpool(site.upload, form, bytes(body)), 303)
        fields = dict(parse_qsl(body.decode(errors="replace"), keep_blank_values=True))
        try:
            following = await run_in_threadpool(site.act, action, fields)
        except StaleError:
            return PlainTextResponse("This page is out of date.", 409)
        if following is None:
            is_late = path in ("columns", "upload")
            return RedirectResponse("/", 303) if is_late else PlainTextResponse("Not found.", 404)
        if action == "leave" and leave:
            return PlainTextResponse("The result has been handed over. You can close this page.")
        return Response(status_code=204) if action == "draft" else RedirectResponse(following, 303)

    return app


def _download(site: Site, name: str) -> Response:
    if (make := site.files().get(name)) is None:
        return PlainTextResponse("There is no such result.", 404)
    try:
        text = make()
    except PrefnetError as error:
        return PlainTextResponse(str(error), 404)
    kind = name.rpartition(".")[2]
    # Without the mark, Excel reads UTF-8 as a Windows code page.
    content = text.encode("utf-8-sig" if kind == "csv" else "utf-8", "replace")
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, 200, headers, _TYPES[kind])
