"""Opens a connection from a database URL. Files that the URL names are read again for each connection.

asyncpg knows only some of libpq's parameters, and sends every other one to the server as a setting. So each
parameter is translated here, dropped, or refused by name.
"""

import os
import re
import ssl
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlencode

import asyncpg

from outlast._model.refusals import UnavailableError
from outlast_store.postgres.url import SettingsError, invalid_url, parse_url

_WITHOUT_EFFECT = {
    # libpq's. Outlast has its own keepalives and deadlines, and always speaks UTF-8 and counts time in UTC.
    *("keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count", "tcp_user_timeout"),
    *("client_encoding", "timezone", "fallback_application_name", "load_balance_hosts", "gssdelegation"),
    *("sslcompression", "sslsni", "sslkeylogfile", "min_protocol_version", "max_protocol_version"),
    # Those that hosts add for Prisma, JDBC, node-postgres, pgx and SQLAlchemy.
    *("pgbouncer", "schema", "connection_limit", "pool_timeout", "socket_timeout", "statement_cache_size"),
    *("currentschema", "preparethreshold", "supa", "workaround", "uselibpqcompat", "pool_max_conns"),
    "prepared_statement_cache_size",
}
# Protections that asyncpg lacks, each with the values that do not ask for it.
_UNSUPPORTED = {
    "gssencmode": ("disable", "prefer"),
    "sslcertmode": ("allow",),
    "require_auth": (),
    "requirepeer": (),
    "sslcrldir": (),
}
_TLS_FILES = ("sslrootcert", "sslcert", "sslkey", "sslcrl")
_OWN_VARIABLES = "OUTLAST_DATABASE_"
_SSL_FLAGS = {"true": "verify-full", "1": "verify-full", "false": "disable", "0": "disable"}
# How Postgres and PgBouncer refuse a setting at the start of a connection.
_UNKNOWN_SETTING = re.compile(
    r'(?:unrecognized configuration parameter "|unsupported startup parameter.*: )([\w.-]+)'
)


class Connector:
    """`url` is what `parse_url` takes, or `file:` and the path of a file that holds that."""

    def __init__(self, url: str) -> None:
        self._url = url.strip()
        self._password = ""
        self._has_connected = False
        self._read()

    def database_name(self) -> str:
        """Empty if the URL leaves it to the defaults."""
        given = self._read()
        return given.get("dbname") or given.get("database", "")

    def describe(self) -> str:
        """The database and its server, with no secret."""
        given = self._read()
        database = self.database_name() or os.environ.get("PGDATABASE")
        host = given.get("host") or os.environ.get("PGHOST", "localhost")
        port = given.get("port") or os.environ.get("PGPORT", "5432")
        return f"{f'database {database!r}' if database else 'the default database'} on {host}:{port}"

    def without_password(self, text: str) -> str:
        return text.replace(self._password, "***") if self._password else text

    async def connect(self, deadline: float, **options: Any) -> "asyncpg.Connection[asyncpg.Record]":
        try:
            connection = await self._connect(self._read(), deadline, options)
        except SettingsError as error:
            if self._has_connected:  # The settings did work, so a file may be in the middle of a rotation.
                raise UnavailableError(f"Postgres is unavailable: {error}") from None
            raise
        self._has_connected = True
        return connection

    def _read(self) -> dict[str, str]:
        url = self._url
        if url.startswith("file:"):
            url = _read_file(
                unquote(url.removeprefix("file:").removeprefix("//")), "the database URL"
            ).strip()
        given = _translated(parse_url(url))
        if file := given.pop("password_file", None):
            given["password"] = _read_file(file, "the database URL's password_file").rstrip("\r\n")
        # A password that equals the user's name is not masked, since most errors need to show that name.
        self._password = "" if given.get("password") == given.get("user") else given.get("password", "")
        return given

    async def _connect(
        self, given: dict[str, str], deadline: float, options: dict[str, Any]
    ) -> "asyncpg.Connection[asyncpg.Record]":
        timeout = max(0, int(given.pop("connect_timeout", 0))) or deadline
        try:
            if _needs_own_context(given):
                options = {**options, "ssl": _tls_context(given)}
            return await asyncpg.connect(  # type: ignore[no-any-return]
                f"postgresql://?{urlencode(given, quote_via=quote)}", timeout=timeout, **options
            )
        except ssl.SSLCertVerificationError as error:
            raise UnavailableError(
                f"Postgres is unavailable: its certificate was not accepted ({error.verify_message}); "
                "connect to the host name that it was issued for, and name its issuer in sslrootcert"
            ) from None
        except (ssl.SSLError, FileNotFoundError, PermissionError, IsADirectoryError):
            _check_tls_files(given)
            raise
        except ValueError as error:
            fault = self.without_password(str(error).partition("\n")[0])
            if fault.startswith("root certificate"):
                fault += "; add sslrootcert=FILE, or sslrootcert=system for a public certificate authority"
            raise invalid_url(fault) from None
        except asyncpg.PostgresError as error:
            if unknown := _UNKNOWN_SETTING.match(str(error)):
                raise invalid_url(f"the server does not take its parameter {unknown[1]}; remove it") from None
            raise


def _read_file(path: str, what: str) -> str:
    try:
        return Path(path).read_text(encoding="utf-8")
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise SettingsError(f"cannot read {what} from {path}: {cause}") from None


def _translated(parameters: dict[str, str]) -> dict[str, str]:
    """The same request, in parameters that asyncpg or `Connector` knows."""
    given = {name: value for name, value in parameters.items() if name.lower() not in _WITHOUT_EFFECT}
    for name, harmless in _UNSUPPORTED.items():
        if name in given and given.pop(name) not in harmless:
            raise invalid_url(f"Outlast cannot enforce its {name}; remove it, and use sslmode=verify-full")
    if not re.fullmatch(r"-?[0-9]{1,9}", given.get("connect_timeout", "0")):
        raise invalid_url("its connect_timeout is not a whole number of seconds")
    _translate_tls(given)
    if address := given.pop("hostaddr", None):
        if "host" in given and given.get("sslmode") == "verify-full":
            raise invalid_url("with sslmode=verify-full, give host or hostaddr, and not both")
        given["host"] = address
    if hosts := given.get("host"):
        given["host"] = ",".join(_bracketed(host or "localhost") for host in hosts.split(","))
        if "," in hosts:
            given.setdefault("target_session_attrs", "read-write")
    if ports := given.get("port"):
        given["port"] = ",".join(port or os.environ.get("PGPORT", "5432") for port in ports.split(","))
    given.setdefault("application_name", "outlast")
    return given


def _bracketed(host: str) -> str:
    return f"[{host}]" if host.count(":") > 1 and host[0] not in "[/" else host


def _has_own_variables() -> bool:
    """If so, PGSSLMODE and its kin are meant for the application's own databases."""
    return any(os.environ.get(_OWN_VARIABLES + name.upper()) for name in ("sslmode", *_TLS_FILES))


def _translate_tls(given: dict[str, str]) -> None:
    if given.pop("requiressl", "0") != "0":
        given.setdefault("sslmode", "require")
    # JDBC and node-postgres take ssl=true to mean a verified certificate. SQLAlchemy puts the mode there.
    flag = given.pop("ssl", "")
    verify_by_default = flag in ("true", "1") and "sslmode" not in given
    if flag:
        given.setdefault("sslmode", _SSL_FLAGS.get(flag, flag))
    prefix = _OWN_VARIABLES if _has_own_variables() else "PG"
    for name in ("sslmode", *_TLS_FILES):
        if value := os.environ.get(prefix + name.upper()):
            given.setdefault(name, value)
    if prefix == _OWN_VARIABLES:
        given.setdefault("sslmode", "prefer")
    if given.get("sslmode") == "no-verify":
        given["sslmode"] = "require"

    binding = given.pop("channel_binding", "prefer")
    if binding not in ("disable", "prefer", "require"):
        raise invalid_url("its channel_binding is not disable, prefer or require")
    if binding == "require":
        # asyncpg has no channel binding. Verifying the certificate also keeps out a man in the middle.
        if given.get("sslmode") == "disable":
            raise invalid_url("channel_binding=require needs TLS, which sslmode=disable turns off")
        given["sslmode"] = "verify-full"
    if binding == "require" or verify_by_default:
        given.setdefault("sslrootcert", "system")
    if given.get("sslrootcert") == "system":
        if given.get("sslmode") == "disable":
            del given["sslrootcert"]
        else:  # Anyone can get some certificate from a public authority, so the name must be checked too.
            given["sslmode"] = "verify-full"


def _needs_own_context(given: dict[str, str]) -> bool:
    """asyncpg does not know `sslrootcert=system`, and fills in missing files from libpq's variables."""
    mode = given.get("sslmode")
    is_complete = mode == "require" or (mode in ("verify-ca", "verify-full") and "sslrootcert" in given)
    return given.get("sslrootcert") == "system" or (is_complete and _has_own_variables())


def _tls_context(given: dict[str, str]) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = given["sslmode"] == "verify-full"
    match given.get("sslrootcert"):
        case None:
            context.verify_mode = ssl.CERT_NONE
        case "system":
            context.load_default_certs()
        case authority:
            context.load_verify_locations(authority)
    context.set_alpn_protocols(["postgresql"])
    if "sslcert" in given:
        context.load_cert_chain(given["sslcert"], given.get("sslkey"), lambda: given.get("sslpassword", ""))
    if "sslcrl" in given:
        context.load_verify_locations(given["sslcrl"])
        context.verify_flags |= ssl.VERIFY_CRL_CHECK_CHAIN
    for bound, attribute in (("min", "minimum_version"), ("max", "maximum_version")):
        if version := given.get(f"ssl_{bound}_protocol_version"):
            if (known := ssl.TLSVersion.__members__.get(version.replace(".", "_"))) is None:
                raise invalid_url(f"its ssl_{bound}_protocol_version is not TLSv1.2 or TLSv1.3")
            setattr(context, attribute, known)
    return context


def _check_tls_files(given: dict[str, str]) -> None:
    """The errors of `ssl` do not say which file they are about."""
    for name in _TLS_FILES:
        path = given.get(name, "system")
        if path != "system" and "-----BEGIN" not in _read_file(path, f"the database URL's {name}"):
            raise invalid_url(f"its {name}, {path}, is not a PEM file")
