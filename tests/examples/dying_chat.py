"""The example chat, in a worker that SIGKILL ends inside `book`, just after the booking is made."""

import os
import signal

from chat import database
from chat.app import app as app

_query = database.query


def query(sql, *values):
    rows = _query(sql, *values)
    if sql.startswith("INSERT INTO bookings"):
        os.kill(os.getpid(), signal.SIGKILL)
    return rows


database.query = query
