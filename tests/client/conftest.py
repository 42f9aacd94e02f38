import pytest

from tests.pages import HAS_CHROMIUM, Browser, Dashboard


@pytest.fixture(scope="session")
def chromium():
    if not HAS_CHROMIUM:
        pytest.skip("Chromium's driver is not installed")
    with Browser() as running:
        yield running


@pytest.fixture
def browser(chromium):
    yield chromium
    chromium.get("about:blank")


@pytest.fixture(scope="session")
def dashboard(server, tmp_path_factory):
    with Dashboard(tmp_path_factory.mktemp("dashboard"), server.address) as running:
        yield running
