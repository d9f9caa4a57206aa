"""What every request has to pass."""

import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bench.live.commands import LARGEST

POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"
HEADERS = {
    "content-security-policy": POLICY,
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}


def refusal(status: int, reason: str) -> Response:
    return JSONResponse({"error": reason}, status)


class Guard:
    """The token comes as a bearer, or once in the page's address and from then on as a cookie."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app, self._token = app, token
        self._hosts = {f"127.0.0.1:{port}", f"localhost:{port}"}
        self._cookie = f"bench-{port}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        await (self._intercept(Request(scope)) or self._app)(scope, receive, with_headers)

    def _intercept(self, request: Request) -> Response | None:
        headers, host = request.headers, request.headers.get("host")
        if host not in self._hosts:
            return refusal(403, "this host name is not served")
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return refusal(403, "requests from another origin are refused")
        in_address = request.query_params.get("token", "")
        bearer = headers.get("authorization", "").removeprefix("Bearer ")
        offered = (in_address, bearer, request.cookies.get(self._cookie, ""))
        if not any(secrets.compare_digest(x.encode(), self._token.encode()) for x in offered):
            return refusal(401, "open the address that `bench serve` printed, with its token")
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > LARGEST:
            return refusal(413, f"a request must state its length, and {LARGEST} bytes at most")
        if in_address and request.scope["path"] == "/":
            response = RedirectResponse("/")
            response.set_cookie(self._cookie, self._token, httponly=True, samesite="strict")
            return response
        return None
