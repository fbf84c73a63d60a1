import uuid
from contextlib import AsyncExitStack

import pytest

from partwise.stream import durable
from tests import valkeys

SERVERS = [pytest.param(name, marks=pytest.mark.valkey) for name in ("server", "cluster")]


@pytest.fixture(scope="session")
def server_nodes(tmp_path_factory):
    with valkeys.running(tmp_path_factory.mktemp("server"), 1) as nodes:
        yield nodes


@pytest.fixture(scope="session")
def cluster_nodes(tmp_path_factory):
    with valkeys.running(tmp_path_factory.mktemp("cluster"), 3) as nodes:
        yield nodes


@pytest.fixture(params=SERVERS)
def nodes(request):
    return request.getfixturevalue(f"{request.param}_nodes")


@pytest.fixture(params=["memory", *SERVERS])
def url(request):
    return None if request.param == "memory" else request.getfixturevalue(f"{request.param}_nodes")[0].url


@pytest.fixture
def key():
    return f"chat:{uuid.uuid4()}"


@pytest.fixture
async def workers():
    """Makes two workers on a store. In memory they are one."""
    async with AsyncExitStack() as stack:

        async def make(url, **settings):
            one = await stack.enter_async_context(durable.Streams(url, **settings))
            return one, await stack.enter_async_context(durable.Streams(url, **settings)) if url else one

        yield make
