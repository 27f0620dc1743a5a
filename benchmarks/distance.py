"""`python -m benchmarks.distance PORT TO_PORT`: a loopback relay that adds a millisecond each way."""

import asyncio
import contextlib
import sys


async def carry(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(ConnectionError):
        while data := await reader.read(2**22):
            await asyncio.sleep(0.001)
            writer.write(data)


async def main(port: int, to_port: int) -> None:
    async def relay(near_reader: asyncio.StreamReader, near_writer: asyncio.StreamWriter) -> None:
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", to_port, limit=2**22)
        await asyncio.gather(carry(near_reader, far_writer), carry(far_reader, near_writer))

    await (await asyncio.start_server(relay, "127.0.0.1", port, limit=2**22)).serve_forever()


if __name__ == "__main__":
    asyncio.run(main(*map(int, sys.argv[1:])))
