"""Adds the packages, which lie above this folder in a checkout and inside it in a source distribution."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_IN_WHEEL = {
    "sdk/outlast": "outlast",
    "store/outlast_store": "outlast_store",
    "migrations": "outlast_store/migrations",
    "worker/outlast_worker": "outlast_worker",
    "api/outlast_api": "outlast_api",
    "operator/outlast_operator": "outlast_operator",
    "cli/outlast_cli": "outlast_cli",
}


class Packages(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        here = Path(self.root)
        top = here if (here / "sdk").is_dir() else here.parent
        if self.target_name == "sdist":
            build_data["force_include"] |= {str(top / name): name for name in (*_IN_WHEEL, "LICENSE")}
        else:
            build_data["force_include"] |= {str(top / name): place for name, place in _IN_WHEEL.items()}
            build_data["extra_metadata"][str(top / "LICENSE")] = "LICENSE"
