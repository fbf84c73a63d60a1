"""Two models at once, as one aiostream stream."""

import asyncio

from aiostream import pipe
from stand_in import sample

from partwise import decode, events, stages
from partwise.stream import aio


async def main() -> None:
    samples = {"first": "anthropic-messages.sse", "second": "ollama.ndjson"}
    streams = {name: decode(sample(file)) | stages.smooth() for name, file in samples.items()}
    texts = aio.merge(streams) | pipe.filter(lambda item: isinstance(item.event, events.TextDelta))
    async with texts.stream() as merged:
        async for item in merged:
            print(f"{item.origin}: {item.event.delta}")
    print({name: stream.response.usage.output_tokens for name, stream in streams.items()})


asyncio.run(main())
