import pytest

from apnealab.device.clinic.local import local_server
from apnealab.device.wearable.keys import DeviceKeys
from apnealab.device.wearable.toolchain import HOST, compiled

from wearables import INT8, Clinic, postgres_server


@pytest.fixture(scope="session")
def host():
    return compiled(INT8, HOST)


@pytest.fixture
def keys():
    return DeviceKeys.new()


@pytest.fixture(scope="session", params=["sqlite", "postgresql"])
def database(request, tmp_path_factory):
    if request.param == "sqlite":
        yield str(tmp_path_factory.mktemp("clinic") / "my clinic.sqlite")
    else:
        with postgres_server() as url:
            yield url


@pytest.fixture(scope="session")
def server(database):
    with local_server(database) as (url, _):
        yield url


@pytest.fixture
def clinic(database, server, host, tmp_path):
    with Clinic(database, server, host, tmp_path) as opened:
        yield opened
