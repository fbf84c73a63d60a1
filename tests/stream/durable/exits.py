"""A program in which one of two runs meets an exit: `python -m ... BACKEND PLACE HOW [URL]`. It prints each save."""

import os
import signal
import sys

import anyio

from partwise.codecs.parts import Message
from partwise.stream import agent, durable
from partwise.stream.testing import ScriptedModel, call


def leave():
    if how == "exit":
        sys.exit(7)
    if how == "raise":
        raise KeyboardInterrupt
    signal.raise_signal(signal.SIGINT)


async def tool():
    if place == "tool":
        leave()


async def wait():
    await anyio.sleep_forever()


async def stage(events):
    async for event in events:
        if place == "stage":
            leave()
        yield event


async def save(response):
    await anyio.sleep(0.01)
    print("saved", flush=True)
    if place == "on_finish" and not response.error:
        leave()


def run(function):
    model = ScriptedModel(call(function.__name__), "Done.")
    return agent.run(model, "openai-chat", [Message.user("Hi")], [function])


async def main():
    async with durable.Streams(*url) as streams:
        await streams.start(f"waits {os.getpid()}", run(wait), on_finish=save)
        await streams.start(f"leaves {os.getpid()}", run(tool) | stage, on_finish=save)
        await anyio.sleep_forever()


if __name__ == "__main__":
    backend, place, how, *url = sys.argv[1:]
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    try:
        anyio.run(main, backend=backend)
    except (KeyboardInterrupt, SystemExit) as raised:
        print(repr(raised))
