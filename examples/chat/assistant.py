"""The agent: its prompt, its tools, and what is saved of a run."""

from collections.abc import AsyncIterable, Callable
from dataclasses import replace
from functools import partial

import upstream

from partwise.codecs.assembler import Response
from partwise.codecs.content import ToolCall
from partwise.codecs.events import Event
from partwise.codecs.parts import Message, Text, Thinking
from partwise.stream import agent

from . import database, synthetic
from .database import Chat

PROMPT = "You book seats on the ferry from Bodø to Værøy. Answer briefly, in plain text."


def sailings() -> str:
    """Today's departures, and the wind."""
    return "Departures at 07:00 and 16:45. Wind 9 m/s."


def book(departure: str, seats: int, chat: str) -> str:
    """Book seats on the ferry."""
    database.query("INSERT INTO bookings VALUES (?, ?, ?)", chat, departure, seats)
    return f"{seats} booked for {departure}"


def needs_approval(call: ToolCall) -> bool:
    return call.tool_name == "book"


def answer(chat: Chat, approvals: dict[str, bool | str]) -> tuple[AsyncIterable[Event], Callable[[Response], None]]:
    """A run, and the function that saves how it ended."""
    history = list(chat.history)  # the run appends to this

    def save(response: Response) -> None:
        ended, error = replace(chat, history=list(history)), response.error
        # A turn that was stopped or failed is not in the history, but the user has read its words.
        cut = response.steps[-1] if error and response.steps else None
        if cut and not cut.tool_calls and not (history[-1].role == "assistant" and history[-1].text):
            words = [kind(text) for kind, text in ((Thinking, cut.reasoning), (Text, cut.text)) if text]
            ended.history += [Message.assistant(*words)] if words else []
        ended.mark(error and ("stopped" if error.code == "stopped" else "unfinished"))
        database.save(ended)

    model = upstream.model if upstream.URL else agent.Endpoint(partial(synthetic.send, history), upstream.FORMAT)
    run = model.run(
        history,
        [sailings, partial(book, chat=chat.id)],
        system=PROMPT,
        context=agent.Context(),
        approve=lambda call: agent.ASK if needs_approval(call) else True,
        approvals=approvals,
        on_tool_error=lambda call, exception: "The tool failed.",  # the page is shown the history
        checkpoint=lambda so_far: database.save(replace(chat, history=so_far)),  # raises if the chat has been taken
    )
    return run, save
