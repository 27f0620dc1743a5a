"""A run that answers requests, for the tests of the gateway, the clients and the command line."""

import outlast

add = outlast.Channel("add", int, reply=int)
hold = outlast.Channel("hold", reply=int)
"""It is answered with the total at the next `add`."""
tags = outlast.Channel("tags", set[str], reply=frozenset[str])


@outlast.workflow
async def counter(total: int = 0) -> None:
    held = []
    async for message in outlast.inbox(add, hold, tags):
        if message.channel is hold:
            held.append(message)
        elif message.channel is tags:
            message.reply(frozenset(message.payload))
        elif message.payload < 0:
            message.refuse("<b>no</b> minus")
        else:
            total += message.payload
            for each in (*held, message):
                each.reply(total)
            held.clear()


@outlast.workflow
async def holder(id: str) -> int:
    return await outlast.request(id, hold)
