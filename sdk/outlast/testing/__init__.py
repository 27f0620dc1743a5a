"""Test workflows in memory, on the engine that workers use. See `docs/testing.md`."""

from outlast.testing._history import HistoryError, assert_replays, dump_history, load_history
from outlast.testing._simulation import SimulatedRun, Simulation, StuckError
from outlast.testing._stubs import Call

__all__ = [
    "Call",
    "HistoryError",
    "SimulatedRun",
    "Simulation",
    "StuckError",
    "assert_replays",
    "dump_history",
    "load_history",
]
