"""Chats, spent approvals and bookings, in one SQLite file that the workers share."""

import os
import secrets
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from partwise.codecs import history
from partwise.codecs.parts import Message

PATH = os.environ.get("CHAT_DB", "chat.sqlite")


@dataclass
class Chat:
    id: str
    turn: int  # goes up with each message of the user's, and each regenerate
    history: list[Message]


def query(sql: str, *values: object) -> list[Any]:
    with closing(sqlite3.connect(PATH)) as connection, connection:
        return connection.execute(sql, values).fetchall()


def create() -> None:
    query("CREATE TABLE IF NOT EXISTS chats (id TEXT PRIMARY KEY, owner TEXT, turn INTEGER, history BLOB)")
    query("CREATE TABLE IF NOT EXISTS spent (key TEXT PRIMARY KEY)")
    query("CREATE TABLE IF NOT EXISTS bookings (chat TEXT, departure TEXT, seats INTEGER)")


def new_chat(owner: str) -> str:
    query("INSERT INTO chats VALUES (?, ?, 0, ?)", id := secrets.token_hex(8), owner, history.dumps([]))
    return id


def owner_of(id: str) -> str | None:
    return next((owner for (owner,) in query("SELECT owner FROM chats WHERE id = ?", id)), None)


def load(id: str) -> Chat:
    ((turn, saved),) = query("SELECT turn, history FROM chats WHERE id = ?", id)
    return Chat(id, turn, history.loads(saved))


def save(chat: Chat) -> None:
    query("UPDATE chats SET turn = ?, history = ? WHERE id = ?", chat.turn, history.dumps(chat.history), chat.id)


def is_first_use(key: str) -> bool:
    try:
        query("INSERT INTO spent VALUES (?)", key)
    except sqlite3.IntegrityError:
        return False
    return True
