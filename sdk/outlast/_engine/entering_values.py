"""Validates the values that enter a run: its input, its results and its signals."""

import asyncio
from collections.abc import Mapping
from typing import Any

import msgspec

from outlast._definitions.inputs import accepted_input
from outlast._engine.misfits import SignalRefused, reason_of
from outlast._engine.primitives import Primitives
from outlast._model import events as e
from outlast._model.errors import (
    DeterminismError,
)
from outlast._model.messages import Envelope, open_envelope
from outlast._model.rules import rules_numbered
from outlast._values.codec import Codec
from outlast._values.hints import Payload
from outlast._values.payloads import accepted_or_left, left_to_the_workflow, under
from outlast._values.signal_payloads import checked_hints


def validated(run: Primitives, event: e.Applied) -> e.Applied:
    """Validates a value that enters the run. Its journaled form is never validated again."""
    if type(event) is e.EffectCompleted and (entry := run.open_effects.by_id.get(event.id)):
        if entry.channels:
            payload = _accepted_message(run, entry.channels, event)
        elif entry.codec is None:
            return event
        elif type(entry.request) is e.SignalAwaited:
            payload = _accepted_signal(run, entry.request.name, entry.codec, event)
        else:
            payload = accepted_or_left(run.rules, entry.codec, event.value, event.hints, trusted=True)
        return msgspec.structs.replace(event, value=payload.json, hints=payload.hints)
    if type(event) is e.RunStarted:
        payload = accepted_input(run.workflow, event, rules_numbered(event.rules))
        if payload.json is not event.input or payload.hints != event.hints:
            return msgspec.structs.replace(event, input=payload.json, hints=payload.hints)
    elif type(event) is e.EffectFailed:
        entry = run.open_effects.by_id.get(event.id)
        if entry and isinstance(entry.request, e.SignalAwaited):  # It was offered a request.
            raise SignalRefused(entry.request.name, event.failure.message)
    return event


def _accepted_message(
    run: Primitives, codecs: Mapping[str, Codec[Any]], answer: e.EffectCompleted
) -> Payload:
    name, given, ticket = msgspec.structs.astuple(open_envelope(answer.value))
    payload = _accepted_signal(run, name, codecs[name], msgspec.structs.replace(answer, value=given))
    return Payload(Envelope(name, payload.json, ticket).sealed(), payload.hints)


def _accepted_signal(run: Primitives, name: str, codec: Codec[Any], answer: e.EffectCompleted) -> Payload:
    """Validators see the run and the time that they will see in the wait, but cannot change the run."""
    before, run.now, run.in_side_effect = run.now, max(run.now, answer.at), True
    accept, hints = under(run.rules, codec).accept, answer.hints
    try:
        hints = checked_hints(codec, answer.value, hints, "payload")
        with run.loop:
            return run.workflow.new_context().run(accept, answer.value, hints, "payload")
    except DeterminismError:  # It asks for an effect or a random number, so only the wait can run it.
        return left_to_the_workflow(run.rules, answer.value, hints)
    except (Exception, SystemExit, asyncio.CancelledError) as error:
        raise SignalRefused(name, reason_of(error)) from None
    finally:
        run.now, run.in_side_effect = before, False
