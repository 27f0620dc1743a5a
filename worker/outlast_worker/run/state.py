"""The state of a driver, and the table of how it changes.

A driver is `ADVANCING` unless something holds its run back. Three things can, alone or together:

    a pause       a caller asked for one; a resume or a cancel lifts it
    a checkpoint  the run's checkpoint policy stops it; that lasts until the policy is switched off
    leaving       the worker is shutting down; nothing lifts that, so a pause no longer matters

In every other mode the driver starts no attempt and applies only the results of attempts in flight.
When the last of those is in, it releases the run.

Read `TRANSITIONS` as: in this mode, this trigger leads to that mode. A trigger that a row does not
list changes nothing. The status that callers see is decided in `outlast._model.status`.
"""

import functools
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Self

from outlast._model.checkpoint import Checkpoint
from outlast._model.status import BegunStatus


class Mode(Enum):
    ADVANCING = auto()
    PAUSING = auto()
    AT_CHECKPOINT = auto()
    PAUSING_AT_CHECKPOINT = auto()
    LEAVING = auto()
    LEAVING_AT_CHECKPOINT = auto()


class Trigger(Enum):
    PAUSE = auto()
    RESUME = auto()
    REACH_CHECKPOINT = auto()
    CLEAR_CHECKPOINT = auto()
    LEAVE = auto()


TRANSITIONS: dict[Mode, dict[Trigger, Mode]] = {
    Mode.ADVANCING: {
        Trigger.PAUSE: Mode.PAUSING,
        Trigger.REACH_CHECKPOINT: Mode.AT_CHECKPOINT,
        Trigger.LEAVE: Mode.LEAVING,
    },
    Mode.PAUSING: {
        Trigger.RESUME: Mode.ADVANCING,
        Trigger.REACH_CHECKPOINT: Mode.PAUSING_AT_CHECKPOINT,
        Trigger.LEAVE: Mode.LEAVING,
    },
    Mode.AT_CHECKPOINT: {
        Trigger.PAUSE: Mode.PAUSING_AT_CHECKPOINT,
        Trigger.CLEAR_CHECKPOINT: Mode.ADVANCING,
        Trigger.LEAVE: Mode.LEAVING_AT_CHECKPOINT,
    },
    Mode.PAUSING_AT_CHECKPOINT: {
        Trigger.RESUME: Mode.AT_CHECKPOINT,
        Trigger.CLEAR_CHECKPOINT: Mode.PAUSING,
        Trigger.LEAVE: Mode.LEAVING_AT_CHECKPOINT,
    },
    Mode.LEAVING: {
        Trigger.REACH_CHECKPOINT: Mode.LEAVING_AT_CHECKPOINT,
    },
    Mode.LEAVING_AT_CHECKPOINT: {
        Trigger.CLEAR_CHECKPOINT: Mode.LEAVING,
    },
}


@dataclass(frozen=True, slots=True)
class State:
    policy: Checkpoint
    mode: Mode = Mode.ADVANCING
    checkpoint: str | None = None
    """The name of the checkpoint, in the modes that are at one."""
    committed: BegunStatus = "running"
    """The status in the driver's last commit."""
    held_back: bool = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "held_back", self.mode is not Mode.ADVANCING)

    @staticmethod
    @functools.cache
    def first(policy: Checkpoint) -> "State":
        return State(policy)

    def after(self, trigger: Trigger, checkpoint: str | None = None) -> Self:
        """`checkpoint` goes with `REACH_CHECKPOINT`."""
        if (mode := TRANSITIONS[self.mode].get(trigger)) is None:
            return self
        if trigger not in (Trigger.REACH_CHECKPOINT, Trigger.CLEAR_CHECKPOINT):
            checkpoint = self.checkpoint
        return replace(self, mode=mode, checkpoint=checkpoint)

    def steered(self, paused: bool, policy: Checkpoint) -> Self:
        """The state once the driver has read what callers have asked for."""
        state = self if policy == self.policy else replace(self, policy=policy)
        state = state.after(Trigger.PAUSE if paused else Trigger.RESUME)
        return state.after(Trigger.CLEAR_CHECKPOINT) if policy == "none" else state

    def restarted(self, policy: Checkpoint) -> "State":
        """The state to replay the run in. The inbox and the journal bring back all else but leaving."""
        leaving = self.mode in (Mode.LEAVING, Mode.LEAVING_AT_CHECKPOINT)
        return State(policy, Mode.LEAVING if leaving else Mode.ADVANCING)
