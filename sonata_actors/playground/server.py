"""The playground's server. It listens on this machine alone, and answers only who has the token from its address."""

import asyncio
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress

import uvicorn
from starlette.applications import Starlette
from starlette.requests import HTTPConnection, Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route, WebSocketRoute
from starlette.websockets import WebSocket, WebSocketDisconnect

from sonata_actors.errors import InputError
from sonata_actors.playground.session import Session
from sonata_actors.views.page import playground_page

HOST = "127.0.0.1"
LARGEST_FRAME = 2**20
"""Bytes. A larger one closes its websocket unread. A smaller one that is too long for a command gets an answer."""


def serve(session: Session, port: int, ready: Callable[[str], None]) -> None:
    """Until Ctrl-C. `ready` gets the address once it can be opened."""
    try:
        listener = socket.create_server((HOST, port))
    except (OSError, OverflowError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"can't listen on port {port}: {reason}; choose another, or --port 0 for any") from None
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        config = uvicorn.Config(
            _application(session, port, token),
            log_level="critical",  # Its lines would hold the token.
            lifespan="off",
            proxy_headers=False,
            ws_max_size=LARGEST_FRAME,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=2,
        )
        ready(f"http://{HOST}:{port}/?token={token}")
        uvicorn.Server(config).run([listener])


def _application(session: Session, port: int, token: str) -> Starlette:
    hosts = {f"{name}:{port}" if port != 80 else name for name in (HOST, "localhost")}
    pages, one_at_a_time = set[WebSocket](), asyncio.Lock()

    def refusal(connection: HTTPConnection) -> str | None:
        """The Host stops a site that points its own name at this machine, and the Origin any other site's script."""
        host, origin = connection.headers.get("host"), connection.headers.get("origin")
        if host not in hosts:
            return f"the playground answers only at {HOST}:{port}, not under another Host"
        if origin not in (None, f"http://{host}"):
            return "the playground does not answer pages of another Origin"
        if not secrets.compare_digest(connection.query_params.get("token", "").encode(), token.encode()):
            return "the token is missing or wrong; open the address that `sonata-actors play` printed"
        return None

    async def page(request: Request) -> Response:
        if reason := refusal(request):
            return PlainTextResponse(reason, 403)
        policy = f"connect-src ws://{request.headers['host']}; frame-ancestors 'none'"
        headers = {"Content-Security-Policy": policy, "Referrer-Policy": "no-referrer", "Cache-Control": "no-store"}
        return HTMLResponse(playground_page(), headers=headers)

    async def commands(websocket: WebSocket) -> None:
        if refusal(websocket):
            return await websocket.close(1008)  # Before it is accepted, so the handshake fails with 403.
        await websocket.accept()
        pages.add(websocket)
        try:
            while (message := await websocket.receive())["type"] == "websocket.receive":
                async with one_at_a_time:
                    reply = await asyncio.to_thread(session.answer, message.get("text"))
                    for each in [*pages] if reply.startswith('{"view"') else [websocket]:  # All pages show one run.
                        with suppress(WebSocketDisconnect, RuntimeError):
                            await each.send_text(reply)
        finally:
            pages.discard(websocket)

    return Starlette(routes=[Route("/", page), WebSocketRoute("/ws", commands)])
