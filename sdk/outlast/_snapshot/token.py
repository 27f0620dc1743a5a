"""A JSON object as one line of text, with a checksum and perhaps a signature as its last members."""

import base64
import binascii
import hashlib
import hmac
import re

from outlast._model.limits import SNAPSHOT_BYTES
from outlast._snapshot.errors import (
    SnapshotDamagedError,
    SnapshotFormatError,
    SnapshotPrefixError,
    SnapshotSignatureError,
    SnapshotSizeError,
)

FORMAT = 1
PREFIX = f"outlast:snapshot:v{FORMAT}:"

_ANY_PREFIX = re.compile(r"outlast:snapshot:v([0-9]{1,9}):")
_SEAL = re.compile(rb',"checksum":"([0-9a-f]{16})"(?:,"signature":"([0-9a-f]{64})")?}\Z')
_LONGEST_SEAL = 120


def sealed(document: bytes, key: bytes | None) -> bytes:
    members = document.removesuffix(b"}")
    seal = f',"checksum":"{_checksum(members)}"'
    if key is not None:
        seal += f',"signature":"{_signature(members, key)}"'
    return members + seal.encode() + b"}"


def wrap(document: bytes) -> str:
    check_size(len(document))
    return PREFIX + base64.urlsafe_b64encode(document).decode()


def unwrap(token: str) -> bytes:
    """The document, not yet verified."""
    check_size(len(token) // 2)  # Leaves room for line breaks.
    token = "".join(token.split()).removeprefix("\ufeff")
    if not (prefix := _ANY_PREFIX.match(token)):
        raise SnapshotPrefixError(f"a snapshot token starts with {PREFIX!r}, not {token[:20]!r}")
    check_format(int(prefix[1]))
    body = token[prefix.end() :].rstrip("=")
    try:
        return base64.b64decode(body + "=" * (-len(body) % 4), altchars=b"-_", validate=True)
    except (binascii.Error, ValueError):
        raise damaged("its body is not base64") from None


def verify(document: bytes, key: bytes | None) -> None:
    seal = _SEAL.search(document, max(0, len(document) - _LONGEST_SEAL))
    if seal is None or seal[1].decode() != _checksum(members := document[: seal.start()]):
        raise damaged("its checksum does not match")
    if key is None:
        return
    if seal[2] is None:
        raise SnapshotSignatureError("the snapshot token is not signed; sign it with serialize(key=...)")
    if not hmac.compare_digest(seal[2].decode(), _signature(members, key)):
        raise SnapshotSignatureError("the snapshot token was signed with another key, or changed since")


def check_format(found: object) -> None:
    if found != FORMAT or type(found) is not int:
        raise SnapshotFormatError(
            f"the snapshot has format version {found!r:.20}, and this release reads version {FORMAT}"
        )


def check_size(size: int) -> None:
    if size > SNAPSHOT_BYTES:
        raise SnapshotSizeError(f"the snapshot is over the limit of {SNAPSHOT_BYTES:,} bytes")


def damaged(why: str) -> SnapshotDamagedError:
    return SnapshotDamagedError(f"the snapshot is damaged or cut short ({why}); use a whole, unchanged copy")


def _checksum(members: bytes) -> str:
    return hashlib.sha256(members).hexdigest()[:16]


def _signature(members: bytes, key: bytes) -> str:
    return hmac.new(key, members, "sha256").hexdigest()
