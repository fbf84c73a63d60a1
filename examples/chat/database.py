"""Chats, spent approvals and bookings, in one SQLite file that the workers share."""

import json
import os
import secrets
import sqlite3
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

from partwise.codecs import history
from partwise.codecs.parts import Message, Text

PATH = os.environ.get("CHAT_DB", "chat.sqlite")


@dataclass
class Chat:
    id: str
    turn: int  # goes up with each message of the user's, and each regenerate
    history: list[Message]
    cut: dict[str, str]  # why an answer is not whole, by the count of the user's messages before it
    number: int  # of the hold that may write this chat

    @property
    def can_go_on(self) -> bool:
        """Whether the latest answer broke off between its steps, as when its worker died."""
        if self.cut.get(self._latest) != "unfinished":
            return False
        return self.history[-1].role != "assistant" or not isinstance(self.history[-1].content[-1], Text)

    def mark(self, why: str | None) -> None:
        """Say why the latest answer is not whole, or that it is."""
        self.cut.pop(self._latest, None)
        if why:
            self.cut[self._latest] = why

    @property
    def _latest(self) -> str:
        return str(sum(message.role == "user" for message in self.history))


class Superseded(Exception):
    """This worker has lost the chat's key, and another has taken it."""


def query(sql: str, *values: object) -> list[Any]:
    with closing(sqlite3.connect(PATH)) as connection, connection:
        return connection.execute(sql, values).fetchall()


def create() -> None:
    query("CREATE TABLE IF NOT EXISTS chats (id TEXT PRIMARY KEY, owner TEXT, turn INTEGER, history BLOB)")
    for column in ("cut TEXT DEFAULT '{}'", "number INTEGER DEFAULT 0"):
        with suppress(sqlite3.OperationalError):  # the file has it already
            query(f"ALTER TABLE chats ADD COLUMN {column}")
    query("CREATE TABLE IF NOT EXISTS spent (key TEXT PRIMARY KEY)")
    query("CREATE TABLE IF NOT EXISTS bookings (chat TEXT, departure TEXT, seats INTEGER)")


def new_chat(owner: str) -> str:
    id = secrets.token_hex(8)
    query("INSERT INTO chats (id, owner, turn, history) VALUES (?, ?, 0, ?)", id, owner, history.dumps([]))
    return id


def owner_of(id: str) -> str | None:
    return next((owner for (owner,) in query("SELECT owner FROM chats WHERE id = ?", id)), None)


def load(id: str) -> Chat:
    ((turn, saved, cut, number),) = query("SELECT turn, history, cut, number FROM chats WHERE id = ?", id)
    return Chat(id, turn, history.loads(saved), json.loads(cut), number)


def claim(id: str, number: int) -> Chat:
    """Load a chat to change it. From here on, no save with a lower number lands."""
    query("UPDATE chats SET number = max(number, ?) WHERE id = ?", number, id)
    if (chat := load(id)).number != number:
        raise Superseded(id)
    return chat


def save(chat: Chat) -> None:
    values = chat.turn, history.dumps(chat.history), json.dumps(chat.cut), chat.id, chat.number
    if not query("UPDATE chats SET turn = ?, history = ?, cut = ? WHERE id = ? AND number = ? RETURNING id", *values):
        raise Superseded(chat.id)


def is_first_use(key: str) -> bool:
    try:
        query("INSERT INTO spent VALUES (?)", key)
    except sqlite3.IntegrityError:
        return False
    return True
