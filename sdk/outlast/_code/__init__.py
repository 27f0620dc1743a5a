"""Loading workflow code, and all that can be known of it before it runs."""

from outlast._code.check.settings import settings_file
from outlast._code.failure import LoadError
from outlast._code.inspector import Inspected, content_hash, inspect_workflow
from outlast._code.target import Location, locate
from outlast._code.units import hashed_as

__all__ = [
    "Inspected",
    "LoadError",
    "Location",
    "content_hash",
    "hashed_as",
    "inspect_workflow",
    "locate",
    "settings_file",
]
