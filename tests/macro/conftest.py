import os
import shutil

import pytest

from tests.macro.broker import Mosquitto


@pytest.fixture
def program():
    def find(name):
        if not (path := shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")):
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")
        return path

    return find


@pytest.fixture
def stopped_broker(program, tmp_path_factory):
    broker = Mosquitto(program("mosquitto"), tmp_path_factory.mktemp("broker"))
    yield broker
    broker.stop()


@pytest.fixture
def broker(stopped_broker):
    return stopped_broker.start()
