"""The check's settings: `[tool.outlast]` in the nearest `pyproject.toml`."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from outlast._code.failure import LoadError, shown_path
from outlast._code.inspection import LoadFailure


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    trusted_modules: tuple[str, ...] = ()
    third_party: Literal["warning", "error", "ignore"] = "warning"
    strict: bool = False

    def trusts(self, dotted: str) -> bool:
        return any(f"{dotted}.".startswith(f"{trusted}.") for trusted in self.trusted_modules)


def settings_file(folder: Path) -> Path | None:
    """The nearest `pyproject.toml` in or above a folder."""
    candidates = (above / "pyproject.toml" for above in (folder, *folder.parents))
    return next((file for file in candidates if file.is_file()), None)


def settings_for(folders: Iterable[Path]) -> Settings:
    """The settings for the first of these folders that has a `pyproject.toml` in or above it."""
    file = next(filter(None, map(settings_file, folders)), None)
    if file is None:
        return Settings()
    try:
        content = file.read_bytes()
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        tools = tomllib.loads(text).get("tool")
        table = tools.get("outlast", {}) if isinstance(tools, dict) else {}
        if isinstance(table, dict):
            table = {key.replace("-", "_"): value for key, value in table.items()}
        return Settings.model_validate(table)
    except ValidationError as error:
        raise _refusal(file, _explained(error)) from None
    except UnicodeDecodeError as error:
        raise _refusal(file, f"byte {error.start} is not UTF-8: save the file as UTF-8") from None
    except (OSError, ValueError) as error:
        raise _refusal(file, str(error)) from None


def _explained(error: ValidationError) -> str:
    first = error.errors()[0]
    key = first["loc"][0] if first["loc"] else None
    if first["type"] == "extra_forbidden":
        return f"[tool.outlast] has no setting {key!r}; it has trusted_modules and third_party, and strict"
    if key == "trusted_modules":
        return '[tool.outlast] trusted_modules must be a list of module names, such as ["yaml"]'
    return f"[tool.outlast] {key}: {first['msg']}" if key else "tool.outlast must be a table"


def _refusal(file: Path, cause: str) -> LoadError:
    shown = shown_path(file)
    return LoadError(LoadFailure(kind="settings", message=f"{shown}: {cause}", file=shown))
