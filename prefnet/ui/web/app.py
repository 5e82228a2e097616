"""The page's routes."""

import json
from collections.abc import Awaitable, Callable
from urllib.parse import parse_qsl

from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, PlainTextResponse, RedirectResponse

from prefnet.study import Study
from prefnet.ui.web import pages
from prefnet.ui.web.desk import ACTIONS, Desk
from prefnet.ui.web.downloads import result_csv
from prefnet.ui.web.guard import HEADERS, LARGEST_REQUEST, Guard

_STATIC = {"page.css": "text/css", "page.js": "text/javascript"}


def create_app(study: Study, guard: Guard) -> FastAPI:
    app, desk = FastAPI(openapi_url=None), Desk(study.conductor)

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
        return HTMLResponse(desk.page(revise))

    @app.get("/status")
    def status() -> dict[str, bool]:
        return {"busy": desk.is_busy}

    @app.get("/static/{name}")
    def static(name: str) -> Response:
        if name not in _STATIC:
            return PlainTextResponse("Not found.", 404)
        return Response(pages.static_text(name), media_type=_STATIC[name])

    @app.get("/result.{kind}")
    def download(kind: str) -> Response:
        result = desk.study.best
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
        if action not in ACTIONS:
            return PlainTextResponse("Not found.", 404)
        fields = dict(parse_qsl(body.decode(errors="replace")))
        following = await run_in_threadpool(desk.act, action, fields)
        return Response(status_code=204) if action == "draft" else RedirectResponse(following, 303)

    return app
