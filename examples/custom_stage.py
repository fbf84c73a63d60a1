"""A stage of your own is an async generator, and mixes with the built-in ones."""

from collections.abc import AsyncIterator

import anyio
from stand_in import sample

from partwise import decode, events, stages


async def count_words(stream: AsyncIterator[events.Event]) -> AsyncIterator[events.Event]:
    words = 0
    async for event in stream:
        if isinstance(event, events.TextDelta):
            words += 1
        elif isinstance(event, events.Finish):
            yield events.Data("words", words)
        yield event


async def main() -> None:
    async with decode(sample("ollama.ndjson")) | stages.redact(r"\d\d:\d\d") | stages.smooth() | count_words as stream:
        async for event in stream:
            match event:
                case events.TextDelta(delta=text):
                    print(text, end="", flush=True)
                case events.Data(name="words", value=count):
                    print(f"\n{count} words")


anyio.run(main)
