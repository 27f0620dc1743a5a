"""Talks to the agent with no platform. Between two commands, the conversation is a token in a file."""

import argparse
import asyncio
import getpass
import sys
from pathlib import Path

from flows import support

import outlast
from outlast.agents import Conversation, Transcript

TOKEN = Path("conversation.token")


async def step(command: str, text: str) -> None:
    conversation = Conversation(support, TOKEN.read_text().split() if TOKEN.exists() else [])
    if command == "say":
        outcome = await conversation.say(text)
    elif command == "resume":
        outcome = await conversation.resume()
    else:
        decision = outlast.Decision(approved=command == "approve", by=getpass.getuser(), reason=text or None)
        outcome = await conversation.decide(decision)
    if outcome.error:  # The token is left as it was, so the command can be given again.
        sys.exit(f"error: {outcome.error.message}")
    unfinished = TOKEN.with_suffix(".new")
    unfinished.write_text(conversation.snapshots[-1])
    unfinished.replace(TOKEN)
    print(report(outcome, conversation.transcript))


def report(outcome: outlast.Outcome[Transcript], transcript: Transcript) -> str:
    if outcome.reviews:
        return f"Waiting for approval: {outcome.reviews[0].subject}"
    if (retry := outcome.snapshot.retry) and retry.error:
        return f"{retry.activity} failed ({retry.error.message}); resume after {retry.retry_at:%X} UTC"
    return transcript.answer or f"No answer: {transcript.stop}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=["say", "approve", "deny", "resume"])
    parser.add_argument("text", nargs="?", default="", help="what to say, or the reason for a decision")
    given = parser.parse_args()
    try:
        asyncio.run(step(given.command, given.text))
    except outlast.OutlastError as error:
        sys.exit(f"error: {error}")
