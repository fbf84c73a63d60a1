"""Finds the node that has a key, and retries commands. One server is a cluster whose only node has every slot."""

import logging
from binascii import crc_hqx
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

import anyio

from partwise.stream.durable._connection import (
    Address,
    Command,
    CommandFailure,
    NodeConnection,
    ServerConfig,
    SubscriberConnection,
)
from partwise.stream.durable._store import Spawn, StoreError

_SLOTS = 16384
_MIN_BACKOFF, _MAX_BACKOFF = 0.01, 0.2


def hash_slot(tag: bytes) -> int:
    """Return the cluster slot of the keys that have this hash tag."""
    return crc_hqx(tag, 0) % _SLOTS


class Cluster:
    """Maps slots to nodes, and keeps at most two connections to each: one for commands and one for listeners."""

    def __init__(
        self,
        url: str,
        spawn: Spawn,
        retry_timeout: float,
        on_push: Callable[[Any], None],
        on_drop: Callable[[Address], None],
    ) -> None:
        self._server = ServerConfig(url, timeout=max(retry_timeout / 3, 1))
        self._spawn, self._retry_timeout, self._on_push, self._on_drop = spawn, retry_timeout, on_push, on_drop
        self.owners = [self._server.address] * _SLOTS
        self._known_nodes = [self._server.address]
        self._connections: dict[Address, NodeConnection] = {}
        self._subscribers: dict[Address, NodeConnection] = {}
        self._is_cluster = False
        self._is_refreshing = False
        self._has_warned = False

    def connection(self, address: Address) -> NodeConnection:
        """Return the node's connection for commands, which is made on first use."""
        if address not in self._connections:
            self._connections[address] = NodeConnection(partial(self._server.new_connection, address), self._spawn)
        return self._connections[address]

    def subscriber(self, address: Address) -> NodeConnection:
        """Return the node's connection for subscriptions, which is made on first use."""
        if address not in self._subscribers:
            connect, on_drop = partial(self._server.new_connection, address), partial(self._on_drop, address)
            self._subscribers[address] = SubscriberConnection(connect, self._spawn, self._on_push, on_drop)
        return self._subscribers[address]

    async def connect(self) -> None:
        """Wait until the first node answers, and learn which node has each slot. Raises StoreError."""
        await self.call_with_retries(partial(self.connection(self._server.address).call, Command(b"PING")))
        await self._refresh_slots()

    async def call_with_retries(self, attempt: Callable[[], Awaitable[Any]]) -> Any:
        """Repeat `attempt` with backoff, and return its first reply that is no CommandFailure.

        Raises StoreError if none comes within the retry timeout, or if a failure is permanent.
        """
        backoff = _MIN_BACKOFF
        deadline = None
        while type(reply := await attempt()) is CommandFailure:
            if not reply.is_transient:
                raise self._error(f"refused a command: {reply.cause}") from reply.cause
            deadline = deadline or anyio.current_time() + self._retry_timeout
            if anyio.current_time() >= deadline:
                raise self._error(f"has been unreachable for {self._retry_timeout:g} s") from reply.cause
            if backoff == _MAX_BACKOFF and not self._has_warned:
                self._has_warned = True
                logging.getLogger("partwise").warning(
                    "the store at %s is tried again: %r", self._server.name, reply.cause
                )
            if self._is_cluster and not self._is_refreshing:
                self._is_refreshing = True
                self._spawn(self._refresh_slots)
            await anyio.sleep(backoff)
            backoff = min(2 * backoff, _MAX_BACKOFF)
        if backoff == _MAX_BACKOFF:
            self._has_warned = False
        return reply

    def _error(self, what: str) -> StoreError:
        """Return a StoreError that has the server's address in a note."""
        error = StoreError(f"the Redis store {what}")
        error.add_note(f"It is at {self._server.name}.")  # not in the message, which a reader's client may be shown
        return error

    async def _refresh_slots(self) -> None:
        """Ask a node which nodes have which slots. Each call asks the next of the known nodes."""
        queried = self._known_nodes.pop(0)
        self._known_nodes.append(queried)
        ranges = await self.connection(queried).call(Command(b"CLUSTER SLOTS"))
        self._is_refreshing = False
        if type(ranges) is CommandFailure:
            if ranges.is_transient:  # a server that is no cluster says so, and is not asked again
                self._is_cluster = True
            return
        self._is_cluster = True
        for first, last, *nodes in ranges:
            addresses = [(host.decode() if host else queried[0], port) for host, port, *_ in nodes]
            self.owners[first : last + 1] = [addresses[0]] * (last + 1 - first)
            self._known_nodes += [address for address in addresses if address not in self._known_nodes]
