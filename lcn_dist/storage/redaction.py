"""Keeping logins, signed queries and storage options out of anything that is shown or stored."""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import unquote

# Azure and Oracle write `container@account`, which is no login unless it has a password.
_CONTAINER_SCHEMES = "|".join(
    rf"(?<=\b{scheme}://)" for scheme in ("abfs", "abfss", "az", "wasb", "wasbs", "oci")
)
_NO_CONTAINER = rf"(?!(?:{_CONTAINER_SCHEMES})[^/:@]*@)"
# The second form is a password with a slash in it, which differs from a port or a chain of URLs.
_LOGIN = re.compile(rf"(?<=://){_NO_CONTAINER}(?:[^/]*@|[^/:@\[]*:(?!:|\d*/)[^@]*@)")
# Elsewhere than on the web, a question mark without `name=` belongs to a glob.
_QUERY = re.compile(r"(https?://[^?]*)\?.*|\?[^=/?]+=.*", re.DOTALL)
_URL = re.compile(r"""\w+://[^\s'"]*[^\s'".,)]""")
_SHORTEST_SECRET = 4
"""Hiding shorter values would garble a message."""


def without_login(url: str) -> str:
    return _LOGIN.sub("", url)


def public_url(url: str) -> str:
    return _QUERY.sub(r"\1", without_login(url))


def with_public_urls(text: str) -> str:
    return _URL.sub(lambda url: public_url(url[0]), text)


def redacted(text: str, url: str, options: Mapping[str, Any]) -> str:
    """Another library's message, with the name of each secret in place of its value."""
    logins = [part for login in _LOGIN.findall(url) for part in login.rstrip("@").split(":", 1)]
    query = without_login(url).removeprefix(public_url(url)).lstrip("?")
    secrets = [*_values(options), *(("login", part) for part in logins), ("query", query)]
    text = with_public_urls(text)
    for name, value in sorted(secrets, key=lambda secret: -len(secret[1])):
        for spelling in (value, unquote(value), repr(value)[1:-1]):
            if len(spelling) >= _SHORTEST_SECRET:
                text = text.replace(spelling, f"<{name}>")
    return text


def _values(value: Any, name: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield name, value
    elif isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _values(inner, key)
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _values(inner, name)
