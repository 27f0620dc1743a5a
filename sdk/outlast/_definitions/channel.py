"""A channel: the name and the types that a run and its callers agree on."""

from typing import Any, Generic, overload

from typing_extensions import TypeVar

from outlast._model.names import checked_name

P = TypeVar("P", default=Any)
R = TypeVar("R", default=Any)


class Channel(Generic[P, R]):
    """A name for signals and requests, with the types of their `payload` and of the `reply`."""

    __outlast_hashed__ = ("name", "payload", "reply")

    @overload
    def __init__(self, name: str, payload: type[P] = ..., reply: type[R] = ...) -> None: ...
    @overload
    def __init__(self, name: str, payload: Any = ..., reply: Any = ...) -> None: ...
    def __init__(self, name: str, payload: Any = Any, reply: Any = Any) -> None:
        self.name = checked_name(name, "a channel's name")
        self.payload: Any = payload
        self.reply: Any = reply

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel) and other.name == self.name

    def __hash__(self) -> int:
        return hash(self.name)  # Not the address, which would order a set anew in every process.

    def __repr__(self) -> str:
        return f"<channel {self.name}>"


def name_of(channel: "Channel[Any, Any] | str") -> str:
    return channel.name if isinstance(channel, Channel) else channel


def reply_type_of(channel: "Channel[Any, Any] | str") -> Any:
    return channel.reply if isinstance(channel, Channel) else Any
