"""An agent in the terminal that works on the files of the current folder, for as long as it takes.

Its history is in agent.json. Kill it at any time, and start it again to go on. For a real model, see upstream.py.
"""

from functools import partial
from pathlib import Path

from upstream import model

from partwise import Message, StreamError, agent, events, history

FOLDER, SAVED, BUDGET = Path.cwd().resolve(), Path("agent.json"), 200_000


def inside(path: str) -> Path:
    if not (resolved := (FOLDER / path).resolve()).is_relative_to(FOLDER):
        raise agent.ToolError(f"{path} is outside the folder.")
    return resolved


def read(path: str) -> str | list[str]:
    """A file's text, or the names in a folder."""
    return sorted(one.name for one in found.iterdir()) if (found := inside(path)).is_dir() else found.read_text("utf-8")


def write(path: str, text: str) -> str:
    """Replace a file's text."""
    return f"{inside(path).write_text(text, 'utf-8')} characters written."


def approve(call: events.ToolCall) -> bool:
    return call.tool_name == "read" or input(f"\nAllow {call.tool_name} {call.input!r}? [y/n] ") == "y"


def within_budget(step: agent.Step) -> None:
    if (step.usage.output_tokens or 0) > BUDGET:
        print("\n[The budget is spent. Say so to go on.]")
        step.stop()


def work(messages: list[Message]) -> None:
    run = model.run(
        messages,
        [read, write],
        system="You work on the files of one folder.",
        max_steps=500,
        approve=approve,
        retry=agent.Retry(),
        context=agent.Context(tokens=100_000),
        before_step=within_budget,
        checkpoint=partial(history.save, path=SAVED),
    )
    with run.sync() as stream:
        for event in stream:
            match event:
                case events.TextDelta():
                    print(event.delta, end="", flush=True)
                case events.ToolCall():
                    print(f"\n[{event.tool_name}]")
                case events.Warning():
                    print(f"\n[{event.message}]")


messages = history.load(SAVED) if SAVED.exists() else []
try:
    while line := input("\n> "):
        messages.append(Message.user(line))
        try:
            work(messages)
        except StreamError as failure:
            print(f"\n[{failure}]")
except (EOFError, KeyboardInterrupt):
    print()
