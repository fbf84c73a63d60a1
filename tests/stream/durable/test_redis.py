"""What can go wrong with processes, connections and servers."""

import json
import signal
import ssl
import subprocess
import sys
import traceback
from contextlib import asynccontextmanager, contextmanager, nullcontext, suppress
from functools import partial

import anyio
import pytest
from anyio.abc import SocketAttribute
from anyio.streams.tls import TLSListener
from anyio.to_thread import run_sync

from partwise.codecs.assembler import assemble
from partwise.stream import TransportError, durable
from tests import valkeys
from tests.stream.durable.runs import END, START, Hook, Run, delta, eventually, number_of, read_to, rest_of, started
from tests.support import FINISH, ROOT, check_well_formed

pytestmark = [pytest.mark.anyio, pytest.mark.valkey]


@contextmanager
def producer_process(url, key, *times):
    command = [sys.executable, "-m", "tests.stream.durable.runs", url, key, *map(str, times)]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.number = int(process.stdout.readline())
            yield process
        finally:
            process.kill()


def owner_of(nodes, key):
    (node,) = [node for node in nodes if node("KEYS", f"partwise:{{{key}}}")]
    return node


@asynccontextmanager
async def talking(one, other, keys):
    """While the body runs, each key's run says a word every few milliseconds. Every reader must get each word once."""
    runs, said, read = [await started(one, key, START) for key in keys], [], []

    async def talk():
        while True:
            said.append(f"{len(said)} ")
            for run in runs:
                run.say(delta(said[-1]))
            await anyio.sleep(0.005)

    async def listen(stream):
        read.append(await rest_of(stream))

    async with anyio.create_task_group() as readers:
        for key in keys:
            for streams in (one, other):
                readers.start_soon(listen, await streams.attach(key))
        async with anyio.create_task_group() as talker:
            talker.start_soon(talk)
            await anyio.sleep(0.05)
            yield
            await anyio.sleep(0.05)
            talker.cancel_scope.cancel()
        for run in runs:
            run.finish()
    read.append(await rest_of(await other.attach(keys[0])))
    for seen in read:
        check_well_formed(seen)
        assert (seen[-1], assemble(seen).text) == (FINISH, "".join(said))


async def test_a_killed_producer_is_an_error_for_every_reader_and_frees_its_key(nodes, workers, key):
    one, other = await workers(nodes[0].url, lease=100)  # it is the producer's lease that counts
    with producer_process(nodes[0].url, key, 0.8) as process:
        stream = await one.attach(key)
        seen = await read_to(stream, "so far")
        id = stream.last_event_id

        async def kill():
            await anyio.sleep(0.3)  # for a renewal to be heard
            process.kill()

        async with anyio.create_task_group() as group:
            group.start_soon(kill)
            seen += await rest_of(stream)
    check_well_formed(seen)
    assert seen[-1].code == "lease" and await rest_of(await other.attach(key, id)) == seen[-2:]
    late = await other.attach(key)
    with pytest.raises(TransportError, match="lease ran out") as raised:
        await late.collect()
    assert (late.is_live, raised.value.response.text, await other.stop(key)) == (False, "so far", False)
    (await started(other, key, START)).finish()
    assert await rest_of(await one.attach(key)) == [START, END, FINISH]


async def test_a_producer_that_was_frozen_past_its_lease_can_append_and_save_nothing(nodes, workers, key):
    one, _ = await workers(nodes[0].url, lease=100)
    with producer_process(nodes[0].url, key, 0.5) as process:
        old = await one.attach(key)
        await read_to(old, "so far")
        process.send_signal(signal.SIGSTOP)
        end, error = await rest_of(old)
        async with one.hold(key) as number:
            run = await started(one, key, START, delta("new"))
        process.send_signal(signal.SIGCONT)
        assert (await run_sync(process.communicate, "go on\n"))[0] == "\n" and number > process.number
    run.finish()
    assert (end, error.code, (await (await one.attach(key)).collect()).text) == (END, "lease", "new")


@pytest.mark.parametrize(("keep", "saved"), [(3600, "lease\n"), (0.05, "\n")])
async def test_a_frozen_producer_saves_only_if_the_store_knows_of_no_newer_run(server_nodes, workers, key, keep, saved):
    (node,) = server_nodes
    one, _ = await workers(node.url)
    with producer_process(node.url, key, 0.3, keep) as process:
        process.send_signal(signal.SIGSTOP)
        await one.stop(key)  # which ends with the lease
        if keep < 1:
            await eventually(lambda: not node("KEYS", f"*{key}*"))
            await anyio.sleep(0.05)  # the store's lease is a tenth shorter than the producer's
        process.send_signal(signal.SIGCONT)
        assert (await run_sync(process.communicate, "go on\n"))[0] == saved
    assert not await one.stop(key)


def lose_lease(nodes, key):
    owner_of(nodes, key)("HDEL", f"partwise:{{{key}}}", "until")


@pytest.mark.parametrize("newer", ["run", "hold"])
async def test_a_run_that_finishes_before_it_hears_of_its_lost_lease_saves_nothing(nodes, workers, key, caplog, newer):
    one, other = await workers(nodes[0].url, lease=100)
    old = await started(one, key, START)
    await eventually(lambda: owner_of(nodes, key)("PUBSUB", "SHARDCHANNELS", f"*{key}*"))
    await anyio.sleep(0.05)  # for the renewal that follows
    lose_lease(nodes, key)
    async with other.hold(key):
        if newer == "run":
            await started(other, key)
    old.finish()
    await eventually(lambda: "on_finish was not called" in caplog.text)
    assert old.saved == []


async def test_a_save_after_a_lost_lease_holds_the_key_anew(nodes, workers, key):
    one, other = await workers(nodes[0].url, lease=100)
    hook = Hook()
    run = await started(one, key, START, on_finish=hook)
    lose_lease(nodes, key)
    run.finish()
    with hook:
        await hook.began.wait()
        with pytest.raises(durable.KeyInUseError):
            await started(other, key)
    await other.stop(key)
    assert len(hook.saved) == 1 and (await rest_of(await other.attach(key)))[-1].code == "lease"
    await started(other, key)


async def test_no_run_begins_on_a_hold_that_has_been_lost(nodes, workers, key):
    one, _ = await workers(nodes[0].url)
    run = Run(START)
    async with one.hold(key):
        lose_lease(nodes, key)
        with pytest.raises(durable.KeyInUseError, match="lost"):
            await one.start(key, run, on_finish=run.saved.append)
    assert (run.closed, run.saved, await one.attach(key)) == (True, [], None)


async def test_the_number_rises_after_a_loss_of_data_and_with_a_clock_that_is_behind(nodes, workers, key):
    one, other = await workers(nodes[0].url)
    first = await number_of(one, key)
    node, head = owner_of(nodes, key), f"partwise:{{{key}}}"
    node("DEL", head)
    assert await number_of(other, key) > first
    node("HSET", head, "number", 2**52)
    assert [await number_of(one, key), await number_of(other, key)] == [2**52 + 1, 2**52 + 2]


async def test_a_key_and_a_log_of_the_first_layout_open_and_start_again(server_nodes, workers, key):
    (node,), head = server_nodes, f"partwise:{{{key}}}"
    entries = json.loads((ROOT / "tests" / "pinned" / "durable_log.json").read_bytes())
    node("HSET", head, "run", "0" * 16)
    for number, entry in enumerate(entries, 1):
        node("XADD", f"{head}:{'0' * 16}", f"{number}-0", "data", json.dumps(entry))
    one, _ = await workers(node.url)
    async with one.hold(key):
        stream = await one.attach(key)
        assert stream.note == entries[0]["note"] and (await stream.collect()).finish_reason
        (await started(one, key, START)).finish()
    assert await rest_of(await one.attach(key)) == [START, END, FINISH]


async def test_another_process_stops_a_run(cluster_nodes, workers, key):
    nodes = cluster_nodes
    one, _ = await workers(nodes[-1].url)
    with producer_process(nodes[0].url, key, 100) as process:
        assert await one.stop(key)
        assert (await run_sync(process.communicate, "go on\n"))[0] == "stopped\n"


async def test_dropped_connections_lose_and_repeat_nothing(nodes, workers, key):
    async with talking(*await workers(nodes[0].url), [f"{key}{number}" for number in range(6)]):
        for kind in ["normal", "pubsub"] * 5:
            for node in nodes:
                await run_sync(node, "CLIENT", "KILL", "TYPE", kind)
                await run_sync(node, "SCRIPT", "FLUSH")
            await anyio.sleep(0.02)


async def test_after_an_outage_a_reader_leaves_a_late_producer_a_moment_to_renew(server_nodes, workers, key):
    (node,), head = server_nodes, f"partwise:{{{key}}}"
    node("HSET", head, "run", "0" * 16, "until", 2**50)
    node("XADD", f"{head}:{'0' * 16}", "1-0", "data", '{"version":1}')
    one, _ = await workers(node.url)
    async with anyio.create_task_group() as group:
        group.start_soon(rest_of, await one.attach(key))
        for _ in ("before", "after"):
            await eventually(lambda: node("PUBSUB", "SHARDCHANNELS", f"*{key}*"))
            await anyio.sleep(0.05)  # for the reader to ask
            assert node("HEXISTS", head, "until")
            node("HSET", head, "until", 1)
            node("CLIENT", "KILL", "TYPE", "pubsub")
        group.cancel_scope.cancel()


async def test_an_append_whose_answer_was_lost_is_written_once(nodes, workers, key, monkeypatch):
    from partwise.stream.durable._connection import NodeConnection

    one, other = await workers(nodes[0].url)
    exchange, sent = NodeConnection._send_batch, set()

    async def lose_first_answer(link, connection, commands):
        replies, is_new = await exchange(link, connection, commands), not sent.issuperset(commands)
        sent.update(commands)
        if is_new:
            raise ConnectionResetError
        return replies

    monkeypatch.setattr(NodeConnection, "_send_batch", lose_first_answer)
    async with talking(one, other, [key]):
        pass


async def test_a_restart_of_the_server_loses_and_repeats_nothing(nodes, workers, key):
    one, other = await workers(nodes[0].url)
    silent = await started(one, f"{key} silent")
    async with talking(one, other, [f"{key}{number}" for number in range(3)]):
        for node in nodes:
            node.kill()
        await anyio.sleep(0.1)
        for node in nodes:
            await run_sync(node.start)
        await run_sync(valkeys.until_whole, nodes)
    assert await other.stop(f"{key} silent") and silent.saved[0].error.code == "stopped"


@pytest.mark.parametrize("rest", [[], [delta("d")]])
async def test_entries_that_the_store_forgets_are_written_again(nodes, workers, key, rest):
    one, other = await workers(nodes[0].url)
    run = await started(one, key, START, delta("a"))
    ahead = await other.attach(key)
    seen = await read_to(ahead, "a")
    node, behind = owner_of(nodes, key), await other.attach(key)
    (log,) = node("KEYS", f"*{key}}}:*")
    node("COPY", log, f"{log}:earlier")
    for text in "bc":
        run.say(delta(text))
        seen += await read_to(ahead, text)
    node("RENAME", f"{log}:earlier", log)  # as a replica that was behind has it
    run.say(*rest)
    run.finish()
    for whole in (seen + await rest_of(ahead), await rest_of(behind), await rest_of(await one.attach(key))):
        assert (assemble(whole).text, whole[-1]) == ("abcd" if rest else "abc", FINISH)


async def test_a_slot_that_moves_to_another_node_loses_and_repeats_nothing(cluster_nodes, workers, key):
    async with talking(*await workers(cluster_nodes[0].url, lease=100), [key]):
        old = owner_of(cluster_nodes, key)
        new = next(node for node in cluster_nodes if node is not old)
        slot, old_id, new_id = old("CLUSTER", "KEYSLOT", key), old("CLUSTER", "MYID"), new("CLUSTER", "MYID")
        steps = [
            partial(new, "CLUSTER", "SETSLOT", slot, "IMPORTING", old_id),
            partial(old, "CLUSTER", "SETSLOT", slot, "MIGRATING", new_id),
            *(
                partial(old, "MIGRATE", "127.0.0.1", new.port, name, 0, 5000)
                for name in old("CLUSTER", "GETKEYSINSLOT", slot, 100)
            ),
            *(partial(node, "CLUSTER", "SETSLOT", slot, "NODE", new_id) for node in (new, *cluster_nodes)),
        ]
        for step in steps:
            await run_sync(step)
            await anyio.sleep(0.04)
    assert owner_of(cluster_nodes, key) is new


async def test_a_slots_new_place_is_asked_of_another_node_if_the_first_does_not_say(cluster_nodes, workers, key):
    first = cluster_nodes[0]
    one, _ = await workers(first.url, lease=5)
    await number_of(one, key)
    old = owner_of(cluster_nodes, key)
    new, slot = next(node for node in cluster_nodes if node is not old), old("CLUSTER", "KEYSLOT", key)
    old("FLUSHALL")
    new("CLUSTER", "SETSLOT", slot, "IMPORTING", old("CLUSTER", "MYID"))
    for node in (new, *cluster_nodes):
        node("CLUSTER", "SETSLOT", slot, "NODE", new("CLUSTER", "MYID"))
    first("ACL", "SETUSER", "default", "-cluster|slots")
    try:
        await number_of(one, key)
    finally:
        first("ACL", "SETUSER", "default", "+@all")
    assert owner_of(cluster_nodes, key) is new


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
async def test_a_store_that_stays_away_is_a_clear_error_and_the_run_is_saved(tmp_path, workers, key, caplog, how):
    with valkeys.Node(tmp_path) as node:
        one, other = await workers(node.url, lease=0.4)
        run, refused = await started(one, key, START, delta("a")), Run()
        stream = await other.attach(key)
        seen = await read_to(stream, "a")
        node.process.send_signal(how)

        async def fails(call, *arguments):
            with pytest.raises(durable.StoreError, match="store has been unreachable"):
                await call(*arguments)

        async with anyio.create_task_group() as group:
            for call in [(other.attach, key), (other.stop, key), (other.start, "k", refused)]:
                group.start_soon(fails, *call)
            group.start_soon(fails, durable.Streams(node.url, lease=0.4).__aenter__)
            seen += await rest_of(stream)
        await eventually(lambda: run.saved)
        check_well_formed(seen)
        assert "unreachable" in seen[-1].message and "unreachable" in caplog.text and str(node.port) in caplog.text
        assert "unreachable" in run.saved[0].error.message
        assert (run.closed, refused.closed, run.saved[0].text, run.saved[0].error.code) == (True, True, "a", "store")
        node.kill()
        node.start()
        assert (await rest_of(await other.attach(key, stream.last_event_id)))[-1].code == "lease"


async def test_a_store_that_loses_a_log_ends_its_run_and_its_readers(nodes, workers, key):
    one, other = await workers(nodes[0].url, lease=0.4)
    run = await started(one, key, START, delta("a"))
    stream = await other.attach(key)
    await read_to(stream, "a")
    node = owner_of(nodes, key)
    node("DEL", *node("KEYS", f"*{key}*"))
    assert (await rest_of(stream))[-1].code == "expired"
    await eventually(lambda: run.saved)
    assert (run.saved[0].error.code, node("KEYS", f"*{key}}}:*")) == ("lease", [])


async def test_readers_share_connections_and_nobody_polls(nodes, key):
    def channels():
        return sum(node("INFO", "stats")["pubsubshard_channels"] for node in nodes)

    def connections():
        return [client["lib-name"] for node in nodes for client in node("CLIENT LIST")].count("coredis")

    def scripts_run():
        return sum(node("INFO", "commandstats")["cmdstat_evalsha"]["calls"] for node in nodes)

    keys = [f"{key}{number}" for number in range(40)]
    async with durable.Streams(nodes[0].url, lease=100) as streams, anyio.create_task_group() as readers:
        runs = [await started(streams, key, START) for key in keys]
        for key in keys * 2:
            readers.start_soon((await streams.attach(key)).collect)
        await eventually(lambda: channels() == 80)
        await anyio.sleep(0.1)
        before = scripts_run()
        await anyio.sleep(0.3)
        assert scripts_run() == before
        assert connections() == 2 * len(nodes)
        for run in runs:
            run.finish()
        await eventually(lambda: channels() == 0)
    await eventually(lambda: connections() == 0)


async def test_the_keys_are_as_the_docs_say_and_all_expire(nodes, workers, key):
    one, _ = await workers(nodes[0].url, lease=10, keep=100)
    run = await started(one, key, START)
    node, head = owner_of(nodes, key), f"partwise:{{{key}}}"
    log = f"{head}:{node('HGET', head, 'run')}"
    assert sorted(node("KEYS", f"*{key}*")) == [head, log] and sorted(node("HKEYS", head)) == ["number", "run", "until"]
    assert all(100 < node("TTL", name) <= 110 for name in (head, log))
    run.finish()
    await (await one.attach(key)).collect()
    assert all(0 < node("TTL", name) <= 100 for name in (head, log))
    (first, header), (second, entry), *_ = node("XRANGE", log, "-", "+")
    assert (first, header, second) == ("1-0", {"data": '{"version":1,"mayReset":false,"note":null}'}, "2-0")
    assert entry["data"].startswith('[{"type":"text-start","id":"t"}')


async def test_a_url_may_have_a_password_a_database_or_a_path(tmp_path_factory, key):
    folder = tmp_path_factory.mktemp("v")  # a socket's path must be short
    with valkeys.Node(folder, "--requirepass", "p@ss", "--unixsocket", "s") as node:
        async with (
            durable.Streams(f"valkey://:p%40ss@127.0.0.1:{node.port}/3") as one,
            durable.Streams(f"unix://:p%40ss@{folder}/s?db=3") as other,
        ):
            (await started(one, key, START)).finish()
            assert await rest_of(await other.attach(key)) == [START, END, FINISH]
        with pytest.raises(durable.StoreError, match=r"refused.*password") as raised:
            await durable.Streams(f"redis://:guess@127.0.0.1:{node.port}").__aenter__()
        assert "guess" not in f"{raised.value} {raised.value.__notes__}"
    with pytest.raises(ValueError, match="redis://"):
        await durable.Streams("127.0.0.1:1").__aenter__()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--rename-command", "SSUBSCRIBE", ""], "unknown command 'SSUBSCRIBE'"),  # as Redis 6 says
        (["--user", "default", "on", "nopass", "~*", "+@all", "resetchannels"], "channel"),
        (["--user", "default", "on", "nopass", "~*", "&*", "+@all", "-spublish"], "spublish"),
        (["--user", "default", "on", "nopass", "~*", "&*", "+@all", "-@scripting"], "evalsha"),
        (["--user", "default", "on", "nopass", "~other:*", "&*", "+@all"], "key"),
    ],
)
async def test_a_store_that_lacks_what_a_run_needs_is_refused_on_entering(tmp_path, options, cause):
    with valkeys.Node(tmp_path, *options) as node, pytest.raises(durable.StoreError, match=f"{cause}.*need Redis 7"):
        await durable.Streams(node.url).__aenter__()


async def test_the_least_rights_will_do_and_so_will_a_url_that_asks_for_decoding(tmp_path, key):
    rights = ["on", "nopass", "~partwise:*", "&partwise:*", "+@all", "-@dangerous"]
    with valkeys.Node(tmp_path, "--user", "default", *rights) as node:
        async with durable.Streams(f"{node.url}?decode_responses=true", lease=100) as streams:
            run = await started(streams, key, START)
            stream = await streams.attach(key)
            for text in "abc":
                run.say(delta(text))
                await read_to(stream, text)
            assert await streams.stop(key)


async def test_a_client_without_its_private_buffer_is_named_on_entering(server_nodes, monkeypatch):
    monkeypatch.setattr("partwise.stream.durable._connection._PUSH_BUFFER", "_renamed")
    with pytest.raises(durable.StoreError, match=r"coredis [\d.]+ has no _renamed; run pip install"):
        await durable.Streams(server_nodes[0].url).__aenter__()


@pytest.mark.parametrize("name", ["127.0.0.1", "other.example"])
async def test_tls_takes_only_a_certificate_for_the_servers_name(server_nodes, tmp_path, key, name):
    import trustme

    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert(name).configure_cert(context)

    async def copy(source, sink):
        with suppress(anyio.BrokenResourceError, anyio.ClosedResourceError, ssl.SSLError):
            async for data in source:
                await sink.send(data)

    async def terminate(client):  # a server may be built without TLS
        async with client, await anyio.connect_tcp("127.0.0.1", server_nodes[0].port) as server:  # noqa: SIM117
            async with anyio.create_task_group() as group:
                group.start_soon(copy, server, client)
                await copy(client, server)
                group.cancel_scope.cancel()

    listener = TLSListener(await anyio.create_tcp_listener(local_host="127.0.0.1"), context, standard_compatible=False)
    url = f"rediss://127.0.0.1:{listener.listener.extra(SocketAttribute.local_port)}?ssl_ca_certs={tmp_path}/ca.pem"
    async with listener, anyio.create_task_group() as serving:
        serving.start_soon(listener.serve, terminate)
        with nullcontext() if name == "127.0.0.1" else pytest.raises(durable.StoreError) as raised:
            async with durable.Streams(url, lease=0.5) as streams:
                (await started(streams, key, START)).finish()
                assert await rest_of(await streams.attach(key)) == [START, END, FINISH]
        serving.cancel_scope.cancel()
    assert raised is None or "certificate is not valid for" in "".join(traceback.format_exception(raised.value))
