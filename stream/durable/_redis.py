"""Keeps logs on Redis or Valkey, where each operation is one Lua script.

`partwise:{KEY}` is a hash of the `run` that took the key last, its `number`, its lease's end `until` while it is live,
and a `stop` flag. Until that run has a log, `before` names the last one that has.
`partwise:{KEY}:RUN` is the log, a Redis Stream whose entry N has the id `N-0`. Each append is also published, on the
shard channel of the log's name. So one connection to a node waits for all of its logs, whatever their slots, where a
blocking XREAD takes one slot and must name every log anew for each entry. What is missed is read from the log.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from hashlib import sha1
from math import ceil
from typing import Any, NamedTuple
from urllib.parse import quote

from partwise.stream.durable._cluster import Cluster, hash_slot
from partwise.stream.durable._connection import Address, Command, CommandFailure
from partwise.stream.durable._store import (
    MAX_PUBLISHED_BYTES,
    PAGE_BYTES,
    AppendResult,
    LeaseAction,
    Listener,
    RunRef,
    RunStatus,
    Spawn,
    StoreError,
)

_PRELUDE = """
local head, log, run = KEYS[1], KEYS[2], ARGV[1]
local latest, lease_end, stop = unpack(redis.call('HMGET', head, 'run', 'until', 'stop'))
local is_live = lease_end and latest == run
local function now()
    local time = redis.call('TIME')
    return time[1] * 1000 + math.floor(time[2] / 1000)
end
local function keep_for(ms)
    redis.call('PEXPIRE', head, ms)
    redis.call('PEXPIRE', log, ms)
end
"""


class _LuaScript:
    """A script's source after the shared prelude, and the SHA-1 by which the server caches it."""

    def __init__(self, body: str) -> None:
        self.source = (_PRELUDE + body).encode()
        self.sha = sha1(self.source, usedforsecurity=False).hexdigest().encode()


_ACQUIRE = _LuaScript("""
local number, before = unpack(redis.call('HMGET', head, 'number', 'before'))
if latest == run then return tonumber(number) end
if ARGV[2] ~= '0' then
    if latest and number ~= ARGV[2] then return 0 end
elseif lease_end and tonumber(lease_end) > now() then return 0 end
local time = redis.call('TIME')
number = math.max((number or 0) + 1, time[1] * 1000000 + time[2])
redis.call('HSET', head, 'run', run, 'until', now() + ARGV[3], 'number', string.format('%.0f', number),
    'before', before or latest or '')
redis.call('HDEL', head, 'stop')
keep_for(ARGV[3] + ARGV[4])
return number
""")
_APPEND = _LuaScript(f"""
local entry, data, lease = tonumber(ARGV[2]), ARGV[3], ARGV[4]
local entries, verdict = redis.call('XLEN', log), stop and -1 or 0
local is_there = entries >= (data == '' and entry - 1 or entry)
if not is_live then return is_there and lease == 'release' and 0 or -2 end
if entries == 0 and entry > 1 then return -2 end
if entries < entry - 1 then return entries end
if entries >= entry then return verdict end
if data ~= '' then
    redis.call('XADD', log, ARGV[2] .. '-0', 'data', data)
    if entry == 1 then redis.call('HDEL', head, 'before') end
    entries = entry
end
if lease == 'renew' then
    redis.call('HSET', head, 'until', now() + ARGV[5])
    keep_for(ARGV[5] + ARGV[6])
elseif lease == 'release' then
    redis.call('HDEL', head, 'until')
    keep_for(ARGV[6])
end
if #data > {MAX_PUBLISHED_BYTES} then data = '' end
redis.pcall('SPUBLISH', log, entries .. ' ' .. lease .. ' ' .. (ARGV[5] or '0') .. ' ' .. data)
return verdict
""")
_STATUS = _LuaScript("""
local left = is_live and math.max(lease_end - now(), 0) or -1
if left == 0 and ARGV[2] ~= 'lenient' then
    redis.call('HDEL', head, 'until')
    left = -1
elseif left > 0 and ARGV[2] == 'stop' then
    redis.call('HSET', head, 'stop', 1)
    redis.pcall('SPUBLISH', log .. ':stop', '')
end
return {redis.call('XLEN', log), left}
""")
_READ = _LuaScript(f"""
local page, size = {{}}, 0
repeat
    local entries = redis.call('XRANGE', log, (ARGV[2] + #page + 1) .. '-0', '+', 'COUNT', 32)
    for _, entry in ipairs(entries) do
        page[#page + 1] = entry[2][2]
        size = size + #entry[2][2]
        if size >= {PAGE_BYTES} then return page end
    end
until #entries < 32
return page
""")
_LATEST = _LuaScript("return ARGV[1] ~= 'stop' and redis.call('HGET', head, 'before') or latest")
_PUBLISH = _LuaScript("return redis.call('SPUBLISH', log, '')")
_PROBE = RunRef("probe", "probe")  # no run has this id
_REQUIREMENTS = "durable streams need Redis 7 or Valkey, and a user with scripts and the keys and channels partwise:*"
_APPEND_RESULTS: dict[int, AppendResult] = {0: "ok", -1: "stop", -2: "lost"}


class _RedisKeys(NamedTuple):
    """A run's cluster slot, the key of its log, and the arguments that every script begins with."""

    slot: int
    log: bytes
    script_arguments: tuple[int | bytes, ...]


@lru_cache(maxsize=4096)
def _redis_keys(run: RunRef) -> _RedisKeys:
    """Return the slot and the Redis keys of a run. A run with an empty id has only the key of the hash."""
    tag, id = quote(run.key, safe=":/@", errors="surrogatepass").encode(), run.id.encode()  # no brace may end the tag
    head = b"partwise:{%b}" % tag
    log = b"%b:%b" % (head, id)
    return _RedisKeys(hash_slot(tag), log, (2, head, log, id) if id else (1, head))


class RedisStore:
    """Implements Store on one Redis server or a cluster."""

    def __init__(self, url: str, spawn: Spawn, lease: float, keep: float, retry_timeout: float) -> None:
        self._cluster = Cluster(url, spawn, retry_timeout, self._on_push, self._on_drop)
        self._spawn = spawn
        self._lease_and_keep_ms = (ceil(lease * 1000), ceil(keep * 1000))
        self._listeners: dict[bytes, tuple[Listener, Address]] = {}

    async def connect(self) -> None:
        """Connect and try the commands that a run needs, which a server or an ACL could else refuse in mid-run."""
        cluster, keys = self._cluster, _redis_keys(_PROBE)

        async def attempt(name: bytes) -> Any:
            return await cluster.subscriber(cluster.owners[keys.slot]).call(Command(name, (keys.log,)))

        await cluster.connect()
        try:
            for name in (b"SSUBSCRIBE", b"SUNSUBSCRIBE"):
                await cluster.call_with_retries(partial(attempt, name))
            await self._run_script(_PUBLISH, _PROBE)
        except StoreError as error:
            error.args = (f"{error} ({_REQUIREMENTS})",)
            raise

    async def acquire(self, run: RunRef, after: int) -> int:
        """Lock the key, and return its new number: the time in microseconds, or else one more than the last."""
        return int(await self._run_script(_ACQUIRE, run, after, *self._lease_and_keep_ms))

    def append(
        self,
        run: RunRef,
        entry: int,
        data: bytes,
        lease: LeaseAction,
        done: Callable[[AppendResult | StoreError], None],
    ) -> None:
        """Write `data`, unless it is empty, as the entry of this number, and apply the action to the lease."""
        keys = _redis_keys(run)
        arguments = (entry, data, lease, *(() if lease == b"keep" else self._lease_and_keep_ms))

        def on_reply(reply: Any) -> None:
            if type(reply) is CommandFailure:
                self._spawn(partial(self._retry_append, run, arguments, done))
            else:
                done(_APPEND_RESULTS.get(reply, reply))

        command = Command(b"EVALSHA", (_APPEND.sha, *keys.script_arguments, *arguments))
        self._cluster.connection(self._cluster.owners[keys.slot]).submit(command, on_reply)

    async def _retry_append(
        self, run: RunRef, arguments: tuple[int | bytes, ...], done: Callable[[AppendResult | StoreError], None]
    ) -> None:
        """Repeat a failed append with retries, and give `done` its result or the StoreError."""
        try:
            reply = await self._run_script(_APPEND, run, *arguments)
        except StoreError as error:
            done(error)
        else:
            done(_APPEND_RESULTS.get(reply, reply))

    async def latest(self, key: str, stop: bool = False) -> RunStatus | None:
        """Return the status of the key's latest run that has a log, or None."""
        mode = b"stop" if stop else b""
        id = await self._run_script(_LATEST, RunRef(key, ""), mode)
        return await self._status(RunRef(key, id.decode()), mode) if id else None

    async def status(self, run: RunRef, is_lenient: bool) -> RunStatus:
        """Return the run's status, and revoke a lease that has run out unless `is_lenient`."""
        return await self._status(run, b"lenient" if is_lenient else b"")

    async def _status(self, run: RunRef, mode: bytes) -> RunStatus:
        """Run the status script, whose `mode` is `stop`, `lenient` or empty."""
        entries, ms_left = await self._run_script(_STATUS, run, mode)
        return RunStatus(run, entries, None if ms_left < 0 else ms_left / 1000)

    async def read(self, run: RunRef, after: int) -> list[bytes]:
        """Return a page of the log's entries, skipping the first `after`."""
        return list(await self._run_script(_READ, run, after))

    async def _run_script(self, script: _LuaScript, run: RunRef, *arguments: int | bytes) -> Any:
        """Run a script on the run's node with retries, sending its source or following a redirect if need be."""
        cluster, keys = self._cluster, _redis_keys(run)
        by_sha = Command(b"EVALSHA", (script.sha, *keys.script_arguments, *arguments))
        by_source = Command(b"EVAL", (script.source, *keys.script_arguments, *arguments))

        async def attempt() -> Any:
            connection = cluster.connection(cluster.owners[keys.slot])
            reply = await connection.call(by_sha)
            if type(reply) is CommandFailure and reply.lacks_script:
                reply = await connection.call(by_source)
            if type(reply) is CommandFailure and (address := reply.redirect_address):
                cluster.connection(address).submit(Command(b"ASKING"), _ignore)
                reply = await cluster.connection(address).call(by_source)
            return reply

        return await cluster.call_with_retries(attempt)

    async def listen(self, run: RunRef, listener: Listener) -> None:
        """Subscribe to the run's appends, or without `on_append` to its stop. A run has one listener of each kind."""
        channel = _channel(run, listener)

        async def attempt() -> Any:
            address = self._cluster.owners[_redis_keys(run).slot]
            self._listeners[channel] = listener, address
            reply = await self._cluster.subscriber(address).call(Command(b"SSUBSCRIBE", (channel,)))
            if type(reply) is CommandFailure:
                listener.wake()
            return reply

        await self._cluster.call_with_retries(attempt)

    def unlisten(self, run: RunRef, listener: Listener) -> None:
        """End a subscription that `listen` began."""
        channel = _channel(run, listener)
        if listening := self._listeners.pop(channel, None):
            self._cluster.subscriber(listening[1]).submit(Command(b"SUNSUBSCRIBE", (channel,)), _ignore)

    def _on_push(self, push: list[Any]) -> None:
        """Pass a pub/sub message on to the listener of its channel."""
        if not (listening := self._listeners.get(push[1])):
            return
        if push[0] == b"smessage" and (on_append := listening[0].on_append):
            entries, lease, ms, data = push[2].split(b" ", 3)
            on_append(int(entries), lease, int(ms) / 1000, data)
        elif push[0] != b"ssubscribe":  # a stop, or the slot has moved and the node has ended the subscription
            listening[0].wake()

    def _on_drop(self, dropped: Address) -> None:
        """Wake the listeners whose connection to this node has dropped, so that they subscribe again."""
        for listener, address in self._listeners.values():
            if address == dropped:
                listener.wake()


def _channel(run: RunRef, listener: Listener) -> bytes:
    """Return the name of the run's channel for appends or for stops, whichever the listener wants."""
    return _redis_keys(run).log + (b"" if listener.on_append else b":stop")


def _ignore(reply: object) -> None:
    """Discard a reply that nobody waits for."""
