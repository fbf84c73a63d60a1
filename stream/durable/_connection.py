"""Keeps one connection to one server, and reconnects on demand. No other module imports the Redis client.

It uses coredis's connections and not its clients, since these take a turn of the event loop for each command and each
message, and their pools lose a place for each connection that drops while it is in use.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import anyio

from partwise.stream.durable._notifier import Notifier
from partwise.stream.durable._store import CLOSED, Spawn

try:
    import coredis
    from coredis import exceptions
    from coredis.connection import TCPLocation
except ImportError as missing:
    raise ImportError("durable streams on Redis need the extra: pip install 'partwise[redis]'") from missing

Address = tuple[str, int]

_SCHEMES = {"redis": "redis", "rediss": "rediss", "valkey": "redis", "valkeys": "rediss", "unix": "unix"}
_TRANSIENT_ERRORS = (
    *(exceptions.ConnectionError, exceptions.ClusterDownError, exceptions.TryAgainError, exceptions.ReadOnlyError),
    *(exceptions.AskError, exceptions.NoScriptError, OSError),
)
_TRANSIENT_CODES = ("BUSY ", "MASTERDOWN", "NOREPLICAS")
_PUSH_BUFFER = "_push_message_buffer_out"  # private, but `push_messages` gives only one for each turn of the loop
_BATCH_PAUSE = (
    0.004  # between the batches of a busy connection: larger ones cost less here, in the server and in every reader
)


class Command(NamedTuple):
    """A Redis command, with as much of a coredis request as its connections read."""

    name: bytes
    serialized_arguments: tuple[bytes | int, ...] = ()
    decode: bool = False


class CommandFailure(NamedTuple):
    """The exception that a command met, which is passed in place of its reply."""

    cause: BaseException

    @property
    def is_transient(self) -> bool:
        """Whether the command may succeed if it is sent again."""
        return isinstance(self.cause, _TRANSIENT_ERRORS) or str(self.cause).startswith(_TRANSIENT_CODES)

    @property
    def lacks_script(self) -> bool:
        """Whether the server has not cached the script, and so needs its source."""
        return isinstance(self.cause, exceptions.NoScriptError)

    @property
    def redirect_address(self) -> Address | None:
        """The node that an ASK redirect names while the keys' slot is being moved, or None."""
        return (self.cause.host, self.cause.port) if type(self.cause) is exceptions.AskError else None

    @property
    def needs_new_connection(self) -> bool:
        """Whether the node is read-only now. After a failover, its name may lead to the new primary."""
        return isinstance(self.cause, exceptions.ReadOnlyError)


class ServerConfig:
    """The settings parsed from a URL: the first node's address, and how to connect to any node."""

    def __init__(self, url: str, timeout: float) -> None:
        parts = urlsplit(url)
        if parts.scheme not in _SCHEMES or not (parts.path if parts.scheme == "unix" else parts.hostname):
            raise ValueError(f"the URL must name a server, and begin with {', '.join(f'{s}://' for s in _SCHEMES)}")
        # The client checks no host name unless it is told to. Of two settings it takes the first.
        query = parts.query if "ssl_cert_reqs=none" in parts.query else f"{parts.query}&ssl_check_hostname=true"
        url = f"{_SCHEMES[parts.scheme]}://{parts.netloc}{parts.path}?{query}"
        self._pool: Any = coredis.ConnectionPool.from_url(
            url, decode_components=True, connect_timeout=timeout, stream_timeout=timeout
        )
        self._pool.connection_kwargs["decode_responses"] = False  # the app's other clients may share the URL
        self.address: Address = (parts.hostname or parts.path, parts.port or 6379)
        self.name = parts.path if parts.scheme == "unix" else "{}:{}".format(*self.address)  # with no password

    def new_connection(self, address: Address) -> Any:
        """Return a coredis connection to this node, not yet opened."""
        location = self._pool.location if address == self.address else TCPLocation(*address)
        return self._pool.connection_class(location, **self._pool.connection_kwargs)


class NodeConnection:
    """Sends queued commands in order and in batches, and gives each reply or CommandFailure to its callback."""

    max_batch_size = 256

    def __init__(self, connection: Callable[[], Any], spawn: Spawn) -> None:
        self._new_connection, self._spawn = connection, spawn
        self._connection: Any = None
        self._queue: list[tuple[Command, Callable[[Any], None]]] = []
        self._submitted = Notifier()
        self._is_closed = False
        spawn(self._serve)

    def submit(self, command: Command, done: Callable[[Any], None]) -> None:
        """Queue a command, whose reply or CommandFailure goes to `done`."""
        if self._is_closed:
            done(CommandFailure(RuntimeError(CLOSED)))
        else:
            self._queue.append((command, done))
            self._submitted.notify()

    async def call(self, command: Command) -> Any:
        """Send a command, and return its reply or a CommandFailure."""
        replies: list[Any] = []
        answered = anyio.Event()

        def done(reply: Any) -> None:
            replies.append(reply)
            answered.set()

        self.submit(command, done)
        await answered.wait()
        return replies[0]

    async def _serve(self) -> None:
        """Send batches from the queue until cancelled, and then fail the commands that are left."""
        try:
            while True:
                while not self._queue:
                    await self._submitted.wait()
                batch = self._queue[: self.max_batch_size]
                try:
                    replies = await self._send_batch(await self._ensure_connected(), [command for command, _ in batch])
                except Exception as error:
                    batch = list(self._queue)  # or each batch would wait for a timeout of its own
                    replies = [error] * len(batch)
                del self._queue[: len(batch)]
                for (_, done), reply in zip(batch, replies, strict=True):
                    if isinstance(reply, BaseException):
                        reply = CommandFailure(reply)
                        if reply.needs_new_connection:
                            self._connection.invalidate()
                    done(reply)
                if 2 < len(batch) < self.max_batch_size:
                    await anyio.sleep(_BATCH_PAUSE)
        finally:
            self._is_closed = True
            for command, done in self._queue:
                self.submit(command, done)

    async def _send_batch(self, connection: Any, commands: list[Command]) -> list[Any]:
        """Send the commands together, and return a reply or an exception for each."""
        replies = await connection.create_request_batch(commands)
        if connection.usable:
            return list(replies)
        # Whatever broke the connection stands in place of the replies that never came.
        return [ConnectionError(reply) if isinstance(reply, BaseException) else reply for reply in replies]

    async def _ensure_connected(self) -> Any:
        """Return the coredis connection, after opening a new one if it is missing or broken."""
        if not (self._connection and self._connection.usable):
            self._connection = self._new_connection()
            ready = anyio.Event()
            errors: list[BaseException] = []
            self._spawn(partial(self._run_connection, self._connection, ready, errors))
            await ready.wait()
            if errors:
                raise errors[0]
        return self._connection

    async def _run_connection(self, connection: Any, ready: anyio.Event, errors: list[BaseException]) -> None:
        """Open the connection and run it until it drops. Sets `ready` when it is open or has added to `errors`."""
        try:
            async with anyio.create_task_group() as group:
                await group.start(connection.run)
                ready.set()
                await self._receive_pushes(connection)
        except* Exception as raised:
            errors += raised.exceptions
        finally:
            ready.set()

    async def _receive_pushes(self, connection: Any) -> None:
        """Forward pub/sub messages until the connection drops. A connection for commands gets none."""


class SubscriberConnection(NodeConnection):
    """A connection for SSUBSCRIBE and SUNSUBSCRIBE. It calls `on_push` for each message, and `on_drop` if it drops."""

    max_batch_size = 32

    def __init__(
        self, connection: Callable[[], Any], spawn: Spawn, on_push: Callable[[Any], None], on_drop: Callable[[], None]
    ) -> None:
        super().__init__(connection, spawn)
        self._on_push, self._on_drop = on_push, on_drop

    async def _send_batch(self, connection: Any, commands: list[Command]) -> list[Any]:
        if not hasattr(connection, _PUSH_BUFFER):
            raise RuntimeError(
                f"coredis {coredis.__version__} has no {_PUSH_BUFFER}; run pip install 'partwise[redis]'"
            )
        # These commands have no reply unless they fail, so a PING stands for all. After a failure, its own reply is
        # still to come and would be taken for another's, so the connection is given up.
        for command in commands:
            connection.send_command(command.name, *command.serialized_arguments)
        (reply,) = await super()._send_batch(connection, [Command(b"PING")])
        if isinstance(reply, BaseException):
            connection.invalidate()
        return [reply] * len(commands)

    async def _receive_pushes(self, connection: Any) -> None:
        pushes = getattr(connection, _PUSH_BUFFER)
        with suppress(anyio.EndOfStream, anyio.ClosedResourceError):
            while True:
                self._on_push(await pushes.receive())
                with suppress(anyio.WouldBlock):
                    while True:
                        self._on_push(pushes.receive_nowait())
        self._on_drop()
