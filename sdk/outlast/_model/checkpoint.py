"""The policies that say where a run pauses by itself."""

from typing import Literal, TypeAlias, get_args

Checkpoint: TypeAlias = Literal["none", "after_prompt", "after_each_phase", "before_each_effect"]


def checked_checkpoint(policy: Checkpoint) -> Checkpoint:
    if policy not in get_args(Checkpoint):
        raise ValueError(f"checkpoint {policy!r} is unknown; choose from {', '.join(get_args(Checkpoint))}")
    return policy
