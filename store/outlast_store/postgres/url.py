"""Splits a database URL, or libpq's `host=... port=...` form, into parameters under libpq's names.

No error quotes a value, or anything else that may be a piece of a password with an unescaped delimiter.
"""

import re
from urllib.parse import parse_qsl, unquote

from outlast._model.errors import OutlastError

_URL = re.compile(r"(?:jdbc:)?(?P<scheme>[a-z][a-z0-9]*)(?:\+\w+)?://(?P<rest>.*)", re.DOTALL | re.IGNORECASE)
# A `?` ends the authority only before `name=`, so that a password may hold one, as it may for libpq.
_AUTHORITY_END = re.compile(r"/|\?[\w.]+=|\Z")
_HOST = re.compile(r"(?P<host>\[[^\]]+\]|[^:\[\]?#]*)(?::(?P<port>.*))?", re.DOTALL)
_NAME = re.compile(r"[\w.-]+")
_KEYWORD = re.compile(r"\s*([\w.]+)\s*=\s*(?:'((?:\\.|[^'\\])*)'|(?!')((?:\\.|[^\s\\])*))", re.DOTALL)
_ASSIGNMENT = re.compile(r"""(?:export +)?[A-Z_]+ *= *["']?\w[\w+:]*://""")
_WITH_SEMICOLONS = re.compile(r"(?:host|server|data source|user id) *=[^\s;]*; *[\w ]+=", re.IGNORECASE)
_ESCAPE_IT = "if the password has any of / ? @, percent-encode them"


class SettingsError(OutlastError):
    """The database's URL or schema cannot be used as given."""


def invalid_url(fault: str) -> SettingsError:
    return SettingsError(f"the database URL is not valid: {fault}")


def parse_url(text: str) -> dict[str, str]:
    """`host` and `port` may be lists with commas. Parameters with no value are left out."""
    if url := _URL.fullmatch(text):
        if url["scheme"].lower() not in ("postgres", "postgresql"):
            raise invalid_url(f"it begins with {url['scheme']}://, and not with postgresql://")
        parameters = _from_url(url["rest"])
    elif _ASSIGNMENT.match(text):
        raise invalid_url("it begins with a variable's name and =; give only what follows")
    elif _WITH_SEMICOLONS.match(text):
        raise invalid_url("it has ; between its parts; write host=... port=... dbname=..., with spaces")
    elif _KEYWORD.match(text):
        parameters = _from_keywords(text)
    else:
        raise invalid_url("write postgresql://user:password@host:port/database, or host=... dbname=...")
    for port in parameters.get("port", "").split(","):
        if port and not (port.isdecimal() and 0 < int(port) < 2**16):
            raise invalid_url(f"its port is not a number from 1 to 65535; {_ESCAPE_IT}")
    return {name: value for name, value in parameters.items() if value}


def _from_url(rest: str) -> dict[str, str]:
    authority = _AUTHORITY_END.split(rest, maxsplit=1)[0]
    tail, _, fragment = rest.removeprefix(authority).partition("#")
    path, _, query = tail.partition("?")
    if "@" in path + fragment:
        raise invalid_url(f"it has an @ after the host; {_ESCAPE_IT}")
    parameters = dict(parse_qsl(query, keep_blank_values=True))
    if not all(map(_NAME.fullmatch, parameters)):
        raise invalid_url(f"what follows its ? is not name=value&name=value; {_ESCAPE_IT}")

    credentials, _, addresses = authority.rpartition("@")
    user, _, password = credentials.partition(":")
    hosts, ports = [], []
    for address in addresses.removesuffix("?").split(","):
        if not (parts := _HOST.fullmatch(address)):
            raise invalid_url(f"its host is not a name, an address or an [IPv6 address]; {_ESCAPE_IT}")
        hosts.append(parts["host"])
        ports.append(parts["port"] or "")
    given = {
        "user": user,
        "password": password,
        "host": ",".join(hosts),
        "port": ",".join(ports) if any(ports) else "",
        "dbname": path.removeprefix("/"),
    }
    return parameters | {name: unquote(value) for name, value in given.items() if value}


def _from_keywords(text: str) -> dict[str, str]:
    parameters, position, name = {}, 0, ""
    while position < len(text):
        if not (pair := _KEYWORD.match(text, position)):
            raise invalid_url(
                f"what comes after {name} is not name=value; put a value with spaces in 'quotes'"
            )
        name, position = pair[1], pair.end()
        parameters[name] = re.sub(r"\\(.)", r"\1", pair[2] or pair[3] or "", flags=re.DOTALL)
    return parameters
