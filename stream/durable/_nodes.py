"""Which node has a key, and trying again until it answers. One server is a cluster whose only node has every slot."""

import logging
from binascii import crc_hqx
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

import anyio

from partwise.stream.durable._link import Address, Command, Failure, Link, Server, Subscriptions
from partwise.stream.durable._store import Spawn, StoreError

_SLOTS = 16384
_FIRST_WAIT, _LONGEST_WAIT = 0.01, 0.2


def slot_of(tag: bytes) -> int:
    return crc_hqx(tag, 0) % _SLOTS


class Nodes:
    """Has at most two connections to a node: one for commands, and one on which all listeners wait."""

    def __init__(
        self,
        url: str,
        spawn: Spawn,
        patience: float,
        on_push: Callable[[Any], None],
        on_drop: Callable[[Address], None],
    ) -> None:
        self._server = Server(url, timeout=max(patience / 3, 1))
        self._spawn, self._patience, self._on_push, self._on_drop = spawn, patience, on_push, on_drop
        self.owners = [self._server.address] * _SLOTS
        self._known = [self._server.address]
        self._links: dict[Address, Link] = {}
        self._subscriptions: dict[Address, Link] = {}
        self._is_cluster = False
        self._is_mapping = False
        self._has_warned = False

    def link(self, address: Address) -> Link:
        if address not in self._links:
            self._links[address] = Link(partial(self._server.connection, address), self._spawn)
        return self._links[address]

    def subscriptions(self, address: Address) -> Link:
        if address not in self._subscriptions:
            connection, on_drop = partial(self._server.connection, address), partial(self._on_drop, address)
            self._subscriptions[address] = Subscriptions(connection, self._spawn, self._on_push, on_drop)
        return self._subscriptions[address]

    async def connect(self) -> None:
        await self.insist(partial(self.link(self._server.address).call, Command(b"PING")))
        await self._map()

    async def insist(self, attempt: Callable[[], Awaitable[Any]]) -> Any:
        """The first reply that is no Failure. Raises StoreError if none comes in time, or none can."""
        wait, deadline = _FIRST_WAIT, None
        while type(reply := await attempt()) is Failure:
            if not reply.may_pass:
                raise self._error(f"refused a command: {reply.cause}") from reply.cause
            deadline = deadline or anyio.current_time() + self._patience
            if anyio.current_time() >= deadline:
                raise self._error(f"has been unreachable for {self._patience:g} s") from reply.cause
            if wait == _LONGEST_WAIT and not self._has_warned:
                self._has_warned = True
                logging.getLogger("partwise").warning(
                    "the store at %s is tried again: %r", self._server.name, reply.cause
                )
            if self._is_cluster and not self._is_mapping:
                self._is_mapping = True
                self._spawn(self._map)
            await anyio.sleep(wait)
            wait = min(2 * wait, _LONGEST_WAIT)
        if wait == _LONGEST_WAIT:
            self._has_warned = False
        return reply

    def _error(self, what: str) -> StoreError:
        error = StoreError(f"the Redis store {what}")
        error.add_note(f"It is at {self._server.name}.")  # not in the message, which a reader's client may be shown
        return error

    async def _map(self) -> None:
        """Ask one node, and another the next time, which has each slot."""
        asked = self._known.pop(0)
        self._known.append(asked)
        ranges = await self.link(asked).call(Command(b"CLUSTER SLOTS"))
        self._is_mapping = False
        if type(ranges) is Failure:
            self._is_cluster |= ranges.may_pass  # a server that is no cluster says so, and is not asked again
            return
        self._is_cluster = True
        for first, last, *nodes in ranges:
            addresses = [(host.decode() if host else asked[0], port) for host, port, *_ in nodes]
            self.owners[first : last + 1] = [addresses[0]] * (last + 1 - first)
            self._known += [address for address in addresses if address not in self._known]
