"""How a gateway is set up."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from outlast._model.limits import CONCURRENT_WAITS, PAYLOAD_BYTES


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The flags of `outlast api`, which `docs/cli.md` describes."""

    host: str = "127.0.0.1"
    port: int = 8080
    no_auth: bool = False
    token: str | None = field(default=None, repr=False)
    token_dirs: Sequence[Path] = ()
    service_accounts: Sequence[str] = ()
    token_audience: str = "outlast"
    signing_key: str | None = field(default=None, repr=False)
    signing_key_file: Path | None = None
    max_body_bytes: int = PAYLOAD_BYTES
    max_waits: int = CONCURRENT_WAITS
    retention: float | None = 30 * 86_400
    """Seconds for which ended runs are kept. None keeps them for ever."""
