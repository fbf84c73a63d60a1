"""The store on Redis or Valkey, where each operation is one script.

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

from partwise.stream.durable._link import Address, Command, Failure
from partwise.stream.durable._nodes import Nodes, slot_of
from partwise.stream.durable._store import (
    NEWS_BYTES,
    PAGE_BYTES,
    Lease,
    Listener,
    Run,
    Spawn,
    Status,
    StoreError,
    Verdict,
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


class _Script:
    def __init__(self, body: str) -> None:
        self.source = (_PRELUDE + body).encode()
        self.sha = sha1(self.source, usedforsecurity=False).hexdigest().encode()


_TAKE = _Script("""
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
_APPEND = _Script(f"""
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
if #data > {NEWS_BYTES} then data = '' end
redis.pcall('SPUBLISH', log, entries .. ' ' .. lease .. ' ' .. (ARGV[5] or '0') .. ' ' .. data)
return verdict
""")
_STATUS = _Script("""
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
_READ = _Script(f"""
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
_LATEST = _Script("return ARGV[1] ~= 'stop' and redis.call('HGET', head, 'before') or latest")
_PUBLISH = _Script("return redis.call('SPUBLISH', log, '')")
_PROBE = Run("probe", "probe")  # no run has this id
_NEEDS = "durable streams need Redis 7 or Valkey, and a user with scripts and the keys and channels partwise:*"
_VERDICTS: dict[int, Verdict] = {0: "ok", -1: "stop", -2: "lost"}


class _Names(NamedTuple):
    slot: int
    log: bytes
    for_script: tuple[int | bytes, ...]  # the arguments that every script begins with


@lru_cache(maxsize=4096)
def _names(run: Run) -> _Names:
    tag, id = quote(run.key, safe=":/@", errors="surrogatepass").encode(), run.id.encode()  # no brace may end the tag
    head = b"partwise:{%b}" % tag
    log = b"%b:%b" % (head, id)
    return _Names(slot_of(tag), log, (2, head, log, id) if id else (1, head))


class RedisStore:
    def __init__(self, url: str, spawn: Spawn, lease: float, keep: float, patience: float) -> None:
        self._nodes = Nodes(url, spawn, patience, self._on_push, self._on_drop)
        self._spawn = spawn
        self._times = (ceil(lease * 1000), ceil(keep * 1000))
        self._listeners: dict[bytes, tuple[Listener, Address]] = {}

    async def connect(self) -> None:
        """Tries what a run needs, which a server or an ACL could otherwise refuse only in mid-run."""
        nodes, names = self._nodes, _names(_PROBE)

        async def attempt(name: bytes) -> Any:
            return await nodes.subscriptions(nodes.owners[names.slot]).call(Command(name, (names.log,)))

        await nodes.connect()
        try:
            for name in (b"SSUBSCRIBE", b"SUNSUBSCRIBE"):
                await nodes.insist(partial(attempt, name))
            await self._call(_PUBLISH, _PROBE)
        except StoreError as error:
            error.args = (f"{error} ({_NEEDS})",)
            raise

    async def take(self, run: Run, after: int) -> int:
        return int(await self._call(_TAKE, run, after, *self._times))

    def append(
        self, run: Run, entry: int, data: bytes, lease: Lease, done: Callable[[Verdict | StoreError], None]
    ) -> None:
        names, arguments = _names(run), (entry, data, lease, *(() if lease == b"keep" else self._times))

        def answered(reply: Any) -> None:
            if type(reply) is Failure:
                self._spawn(partial(self._append_again, run, arguments, done))
            else:
                done(_VERDICTS.get(reply, reply))

        command = Command(b"EVALSHA", (_APPEND.sha, *names.for_script, *arguments))
        self._nodes.link(self._nodes.owners[names.slot]).submit(command, answered)

    async def _append_again(
        self, run: Run, arguments: tuple[int | bytes, ...], done: Callable[[Verdict | StoreError], None]
    ) -> None:
        try:
            reply = await self._call(_APPEND, run, *arguments)
        except StoreError as error:
            done(error)
        else:
            done(_VERDICTS.get(reply, reply))

    async def latest(self, key: str, stop: bool = False) -> Status | None:
        how = b"stop" if stop else b""
        id = await self._call(_LATEST, Run(key, ""), how)
        return await self._status(Run(key, id.decode()), how) if id else None

    async def status(self, run: Run, is_lenient: bool) -> Status:
        return await self._status(run, b"lenient" if is_lenient else b"")

    async def _status(self, run: Run, how: bytes) -> Status:
        entries, left = await self._call(_STATUS, run, how)
        return Status(run, entries, None if left < 0 else left / 1000)

    async def read(self, run: Run, after: int) -> list[bytes]:
        return list(await self._call(_READ, run, after))

    async def _call(self, script: _Script, run: Run, *arguments: int | bytes) -> Any:
        nodes, names = self._nodes, _names(run)
        by_sha = Command(b"EVALSHA", (script.sha, *names.for_script, *arguments))
        whole = Command(b"EVAL", (script.source, *names.for_script, *arguments))

        async def attempt() -> Any:
            link = nodes.link(nodes.owners[names.slot])
            reply = await link.call(by_sha)
            if type(reply) is Failure and reply.lacks_script:
                reply = await link.call(whole)
            if type(reply) is Failure and (address := reply.ask_at):
                nodes.link(address).submit(Command(b"ASKING"), _ignore)
                reply = await nodes.link(address).call(whole)
            return reply

        return await nodes.insist(attempt)

    async def listen(self, run: Run, listener: Listener) -> None:
        channel = _channel(run, listener)

        async def attempt() -> Any:
            address = self._nodes.owners[_names(run).slot]
            self._listeners[channel] = listener, address
            reply = await self._nodes.subscriptions(address).call(Command(b"SSUBSCRIBE", (channel,)))
            if type(reply) is Failure:
                listener.wake()
            return reply

        await self._nodes.insist(attempt)

    def forget(self, run: Run, listener: Listener) -> None:
        channel = _channel(run, listener)
        if listening := self._listeners.pop(channel, None):
            self._nodes.subscriptions(listening[1]).submit(Command(b"SUNSUBSCRIBE", (channel,)), _ignore)

    def _on_push(self, push: list[Any]) -> None:
        if not (listening := self._listeners.get(push[1])):
            return
        if push[0] == b"smessage" and (hear := listening[0].hear):
            entries, lease, ms, data = push[2].split(b" ", 3)
            hear(int(entries), lease, int(ms) / 1000, data)
        elif push[0] != b"ssubscribe":  # a stop, or the slot has moved and the node has ended the subscription
            listening[0].wake()

    def _on_drop(self, dropped: Address) -> None:
        for listener, address in self._listeners.values():
            if address == dropped:
                listener.wake()


def _channel(run: Run, listener: Listener) -> bytes:
    return _names(run).log + (b"" if listener.hear else b":stop")


def _ignore(reply: object) -> None:
    pass
