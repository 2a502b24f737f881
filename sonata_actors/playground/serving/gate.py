"""Who the server answers: the Host, the Origin and the token of each request."""

import secrets
from collections.abc import Mapping
from typing import Literal
from urllib.parse import SplitResult, urlsplit

from sonata_actors.errors import InputError, quote

LOOPBACK = "127.0.0.1"
_DEFAULT_PORTS = {"http": 80, "https": 443}

Role = Literal["teacher", "student"]


class Refusal(Exception):
    """Its text is for whoever asked."""


class Gate:
    """`share` is the address to listen on for a class, and `url` that of a proxy. A lone user is the teacher."""

    def __init__(self, share: str | None, url: str | None) -> None:
        self.host, self.proxy = (share or LOOPBACK).strip("[]").lower(), _proxy(url) if url else None
        if self.host in ("0.0.0.0", "::", "0") or share == "":
            raise InputError("--share needs the address or name by which students reach this machine, not a wildcard")
        roles: list[Role] = ["teacher", "student"] if share else ["teacher"]
        self._tokens = {role: secrets.token_urlsafe(24) for role in roles}

    @property
    def path(self) -> str:
        """Under which the proxy serves it. That may be passed on, or stripped."""
        return self.proxy.path.rstrip("/") if self.proxy else ""

    def address(self, role: Role, port: int, *, proxied: bool) -> str:
        origin = f"http://{f'[{self.host}]' if ':' in self.host else self.host}:{port}"
        return f"{self._proxy_origin + self.path if proxied and self.proxy else origin}/?token={self._tokens[role]}"

    def admit(self, headers: Mapping[str, str], token: str) -> Role:
        """The Host stops a site that points its own name at this machine, and the Origin any other site's script.

        The Host may have any port, since a forwarded one differs from ours.
        """
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        direct = _name_in(host) in (self.host, LOOPBACK, "localhost", "::1")
        if not (direct or (self.proxy and _name_in(host) == self.proxy.hostname)):
            raise Refusal("the playground does not answer under this Host; behind a proxy, start it with --url")
        if origin is not None and not ((direct and origin == f"http://{host}") or origin == self._proxy_origin != ""):
            raise Refusal("the playground does not answer pages of another Origin")
        for role, known in self._tokens.items():
            if secrets.compare_digest(token.encode(), known.encode()):
                return role
        raise Refusal("the token is missing or wrong; open the address that `sonata-actors play` printed")

    @property
    def _proxy_origin(self) -> str:
        """As a browser spells it."""
        if not self.proxy:
            return ""
        return (
            f"{self.proxy.scheme}://{self.proxy.netloc.lower().removesuffix(f':{_DEFAULT_PORTS[self.proxy.scheme]}')}"
        )


def _name_in(host: str) -> str | None:
    try:
        parts = urlsplit(f"//{host}")
        return parts.hostname if parts.netloc == host and "@" not in host and parts.port != 0 else None
    except ValueError:
        return None


def _proxy(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
    except ValueError:
        parts = urlsplit("")
    if parts.scheme not in _DEFAULT_PORTS or not _name_in(parts.netloc) or parts.query or parts.fragment:
        raise InputError(f"--url must be an address such as https://example.org/lab, not {quote(url)}")
    return parts
