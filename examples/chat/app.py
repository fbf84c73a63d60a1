"""A chat that survives a reload and runs on any number of workers. `make chat` builds its page and starts it.

CHAT_DB is the SQLite file. For several workers, set CHAT_REDIS_URL and CHAT_SECRET. For a real model, see upstream.py.
"""

import os
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Annotated, Any

from fastapi import Cookie, Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

from partwise.codecs import outputs, parts, request
from partwise.stream import durable
from partwise.stream.fastapi import StreamResponse

from . import assistant, database
from .database import Chat

REDIS_URL = os.environ.get("CHAT_REDIS_URL")
if REDIS_URL and not os.environ.get("CHAT_SECRET"):
    raise SystemExit("Set CHAT_SECRET to the same random text on every worker, so that each accepts all approvals.")
SECRET = os.environ.get("CHAT_SECRET") or secrets.token_hex()

# At a shutdown, the answers that are under way get ten seconds to finish.
streams = durable.Streams(REDIS_URL, lease=float(os.environ.get("CHAT_LEASE", "10")), grace=10)


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    database.create()
    async with streams:
        yield


app = FastAPI(lifespan=lifespan, openapi_url=None)


@app.exception_handler(durable.KeyInUseError)
@app.exception_handler(database.Superseded)
def busy(posted: Request, error: Exception) -> Response:
    return JSONResponse({"detail": "This chat is still being answered."}, 409)


def current_user(response: Response, visitor: Annotated[str, Cookie()] = "") -> str:
    """Your authentication goes here. This stand-in lets everybody in, and makes each browser a user of its own."""
    if not visitor:
        visitor = secrets.token_urlsafe()
        response.set_cookie("visitor", visitor, max_age=365 * 86_400, httponly=True, samesite="strict")
    return visitor


User = Annotated[str, Depends(current_user)]


def own_chat(id: str, user: User) -> str:
    """Whoever can name a run's key can read and stop it, so every route gets the chat's id from here."""
    if database.owner_of(id) != user:
        raise HTTPException(404, "You have no such chat.")
    return id


ChatId = Annotated[str, Depends(own_chat)]


def signer_for(chat: Chat) -> request.Signer:
    """An approval counts once, and only in the turn that asked for it, since some providers use a call's id again."""
    return request.Signer(SECRET, scope=f"{chat.id}/{chat.turn}", once=database.is_first_use)


async def live_from(id: str) -> int | None:
    """How long the history was when the run that is under way began. None if there is no such run."""
    if stream := await streams.attach(id):
        await stream.aclose()
    return stream.note if stream and stream.is_live else None


def take(asked: request.Decoded, chat: Chat) -> None:
    """The history is the server's. A page can only add a user's text, decide on a call, or have an answer redone or
    carried on."""
    last = asked.messages[-1] if asked.messages else None
    if asked.context.get("trigger") == "regenerate-message" and chat.history:
        while chat.history[-1].role != "user":
            chat.history.pop()
        chat.turn += 1
    elif last and last.role == "user":
        if not (text := "\n".join(part.text for part in last.content if isinstance(part, parts.Text)).strip()):
            raise HTTPException(400, "The message has no text.")
        chat.history.append(parts.Message.user(text))
        chat.turn += 1
    elif not (asked.approvals or chat.can_go_on):
        raise HTTPException(409, "That decision has been made already, or is out of date.")


@app.post("/api/chat")
def create(user: User) -> dict[str, str]:
    return {"id": database.new_chat(user)}


@app.get("/api/chat/{id}")
async def show(id: ChatId) -> dict[str, Any]:
    start = await live_from(id)  # first: a run that is over by now has been saved
    chat, live = database.load(id), start is not None
    if live:
        del chat.history[start:]  # its checkpoints, which the page gets from the stream
        chat.mark(None)
    signer = None if live else signer_for(chat)
    messages = outputs.to_ui_messages(chat.history, signer=signer, needs_approval=assistant.needs_approval).items
    return {"id": id, "messages": messages, "cut": chat.cut, "live": live}


@app.post("/api/chat/{id}")
async def answer(id: ChatId, posted: Request) -> Response:
    body = await posted.body()
    async with streams.hold(id) as number:  # before the chat is read, or an approval is spent
        chat = database.claim(id, number)
        try:
            asked = request.decode(body, "ai-sdk-ui", signer=signer_for(chat))
        except ValueError as error:
            raise HTTPException(400, str(error)) from None
        take(asked, chat)
        chat.mark("unfinished")  # which stands if this worker dies
        database.save(chat)
        run, save = assistant.answer(chat, asked.approvals)
        await streams.start(id, run, on_finish=save, note=len(chat.history))
    stream, signer = await streams.attach(id), signer_for(chat)
    return StreamResponse(stream, "ai-sdk-ui", request=asked, signer=signer, history=chat.history, keep_alive=15)


@app.get("/api/chat/{id}/stream")
async def resume(id: ChatId) -> Response:
    """Replays a finished run too, as it may have ended since `show` called it live."""
    if not (stream := await streams.attach(id)):
        return Response(status_code=204)
    chat = database.load(id)
    before = chat.history[: stream.note]
    return StreamResponse(stream, "ai-sdk-ui", signer=signer_for(chat), history=before, keep_alive=15)


@app.post("/api/chat/{id}/stop")
async def stop(id: ChatId) -> dict[str, bool]:
    return {"stopped": await streams.stop(id)}


app.mount("/", StaticFiles(directory=Path(__file__).with_name("dist"), html=True, check_dir=False))
