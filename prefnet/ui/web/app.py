"""The page's routes."""

import json
from collections.abc import Awaitable, Callable
from urllib.parse import parse_qsl

from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, PlainTextResponse, RedirectResponse

from prefnet.study.study import Study
from prefnet.ui.web import pages
from prefnet.ui.web.columns import ColumnPicker
from prefnet.ui.web.desk import ACTIONS, Desk
from prefnet.ui.web.downloads import result_csv
from prefnet.ui.web.guard import HEADERS, LARGEST_REQUEST, Guard

_STATIC = {"page.css": "text/css", "page.js": "text/javascript"}


def create_app(
    start: Study | ColumnPicker, guard: Guard, leave: Callable[[], None] | None = None
) -> FastAPI:
    app, desks = FastAPI(openapi_url=None), list[Desk]()

    def desk_now() -> Desk | None:
        """None until the columns are picked."""
        if not desks and (study := start if isinstance(start, Study) else start.study):
            desks.append(Desk(study.conductor, leave))
        return desks[0] if desks else None

    @app.middleware("http")
    async def guarded(
        request: Request, handle: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        response: Response
        if refusal := guard.refusal(request):
            response = PlainTextResponse(refusal[1], refusal[0])
        elif guard.token and "token" in request.query_params:
            # The token moves to a cookie, out of the address bar and the history.
            response = RedirectResponse("/", 303)
            response.set_cookie(guard.cookie, guard.token, httponly=True, samesite="lax")
        else:
            response = await handle(request)
        response.headers.update(HEADERS)
        return response

    @app.get("/")
    def page(revise: int | None = None) -> HTMLResponse:
        if desk := desk_now():
            return HTMLResponse(desk.page(revise))
        assert isinstance(start, ColumnPicker)
        return HTMLResponse(start.page())

    @app.get("/status")
    def status() -> dict[str, object]:
        desk = desk_now()
        if desk is None or not desk.is_busy:
            return {"busy": False}
        return {"busy": True, "doing": str(desk.watch), "can_hurry": desk.watch.can_be_hurried}

    @app.get("/static/{name}")
    def static(name: str) -> Response:
        if name not in _STATIC:
            return PlainTextResponse("Not found.", 404)
        return Response(pages.static_text(name), media_type=_STATIC[name])

    @app.get("/result.{kind}")
    def download(kind: str) -> Response:
        desk = desk_now()
        result = desk.study.best if desk else None
        if result is None or kind not in ("json", "csv"):
            return PlainTextResponse("There is no such result.", 404)
        headers = {"Content-Disposition": f'attachment; filename="result.{kind}"'}
        if kind == "json":
            return Response(
                json.dumps(result.to_dict(), indent=2), 200, headers, "application/json"
            )
        # Without the mark, Excel reads UTF-8 as a Windows code page.
        return Response(result_csv(result).encode("utf-8-sig"), 200, headers, "text/csv")

    @app.post("/{action}")
    async def act(action: str, request: Request) -> Response:
        body = b""
        async for chunk in request.stream():
            body += chunk
            if len(body) > LARGEST_REQUEST:
                return PlainTextResponse("The request is too large.", 413)
        fields, desk = dict(parse_qsl(body.decode(errors="replace"))), desk_now()
        if action == "columns" and isinstance(start, ColumnPicker):
            await run_in_threadpool(start.pick, fields)
            return RedirectResponse("/", 303)
        if action not in ACTIONS or desk is None:
            return PlainTextResponse("Not found.", 404)
        following = await run_in_threadpool(desk.act, action, fields)
        if action == "leave" and leave:
            return PlainTextResponse("The result has been handed over. You can close this page.")
        return Response(status_code=204) if action == "draft" else RedirectResponse(following, 303)

    return app
