"""What every request must pass before the workbench sees it."""

import secrets

from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from dfk_core.tables.options import MAX_BYTES

# An upload comes wrapped in a form, with its name and a few headers.
_MOST_BYTES = MAX_BYTES + 2**14
_HEADERS = [
    # The browser may fetch nothing from elsewhere. Vue compiles its templates in the page, hence the eval.
    (
        b"content-security-policy",
        b"default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'",
    ),
    (b"referrer-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
]


class Guard:
    """Lets through only the requests of the workbench's own page, to an `app` that is mounted at /TOKEN.

    The address that is printed is /?token=TOKEN, and all that its page asks for lies under /TOKEN/. A cookie
    would not do: browsers send cookies to every port of a host, and so to other programs.
    """

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app = app
        self._token = token
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        request = HTTPConnection(scope)
        if refusal := self._refusal(request):
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close"})
            return await refusal(scope, receive, send)
        if scope["path"] == "/":
            scope = {**scope, "path": f"/{self._token}/"}

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message = {**message, "headers": [*message.get("headers", ()), *_HEADERS]}
            await send(message)

        await self._app(scope, receive, send_with_headers)

    def _refusal(self, request: HTTPConnection) -> PlainTextResponse | None:
        headers = request.headers
        host = headers.get("host")
        if host not in self._hosts:
            return PlainTextResponse("The workbench answers only at the address that `dfk ui` printed.", 403)
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return PlainTextResponse("The workbench does not answer other sites' pages.", 403)
        path = request.scope["path"]
        given = request.query_params.get("token", "") if path == "/" else path[1:].partition("/")[0]
        if not secrets.compare_digest(given.encode(), self._token.encode()):
            return PlainTextResponse("Open the whole address that `dfk ui` printed, with its token.", 403)
        if "transfer-encoding" in headers:
            return PlainTextResponse("An upload must state its length.", 411)
        if int(headers.get("content-length", 0)) > _MOST_BYTES:
            return PlainTextResponse("The upload is larger than the limit for a table.", 413)
        return None
