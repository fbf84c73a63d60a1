import pytest

from tests.loopback import Server


@pytest.fixture(scope="module")
def provider():
    with Server() as running:
        yield running


@pytest.fixture
def model(provider):
    """The provider that the module's workers call, with nothing left of the test before."""
    provider.script.clear()
    provider.requests.clear()
    return provider
