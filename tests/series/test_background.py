"""Fetching in a process of its own, against a server on the loopback interface that answers when it is told to."""

import subprocess
import threading
import time

import pytest

from hubctl.clock import DAY, HOUR
from hubctl.series import background
from hubctl.series.background import Background
from tests.series.test_services import MIDNIGHT, NOW, TOKEN, Cron, day, server  # noqa: F401


class Cycles(Cron):
    def __init__(self, server, folder, name="entsoe"):  # noqa: F811
        super().__init__(server, name)
        self.log, self.go = folder / "log.db", threading.Event()
        self.answer = self.good
        server.answer = lambda request: self.go.wait(30) and self.answer

    def cycle(self, now=NOW):
        return self.catalog().refresh_in_background(now, self.log).get("a")

    def let_it_end(self):
        self.go.set()
        deadline = time.monotonic() + 30
        while Background(self.log).is_running():
            assert time.monotonic() < deadline
            time.sleep(0.01)


@pytest.fixture
def cycles(server, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setattr(background, "FIRST_WAIT_S", 0)
    yield (cycles := Cycles(server, tmp_path))
    cycles.let_it_end()


@pytest.fixture
def started(monkeypatch):
    processes, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: processes.append(start(*a, **k)) or processes[-1])
    return processes


def test_cycles_go_on_while_one_fetch_waits_and_a_later_one_takes_its_prices(cycles, started):
    assert [cycles.cycle(NOW + 60 * n) for n in range(3)] == ["no data yet: the first fetch is under way"] * 3
    cycles.let_it_end()
    assert cycles.cycle(NOW + 300) is None and cycles.at() == (0.05, False)
    assert len(started) == len(cycles.server.asked) == 1
    assert not any(TOKEN.encode() in path.read_bytes() for path in Background(cycles.log).folder.iterdir())
    cycles.store.clear()  # as with a log that cannot be written
    assert cycles.cycle(NOW + 600) is None and cycles.at() == (0.05, False) and len(started) == 1


def test_the_very_first_cycle_gets_the_prices_of_a_prompt_service(cycles, monkeypatch):
    monkeypatch.setattr(background, "FIRST_WAIT_S", 30)
    cycles.go.set()
    assert cycles.cycle() is None and cycles.at() == (0.05, False)


def test_a_failure_and_a_request_to_pause_come_back(cycles, started):
    cycles.run(cycles.good)
    cycles.server.answer = (429, "", {"Retry-After": 7200})
    assert cycles.cycle(NOW + 2 * DAY) is None  # data that ended during a power cut is no fault of the service
    cycles.let_it_end()
    problem = cycles.cycle(NOW + 2 * DAY + HOUR)
    assert "too many requests" in problem and "its data ended" in problem and len(started) == 1
    assert cycles.catalog().feed("a").held_until(NOW + 2 * DAY) == NOW + 2 * DAY + 7200


def test_a_fetch_that_is_killed_is_reported_and_backed_off(cycles, started):
    cycles.cycle()
    started[0].kill()
    cycles.let_it_end()
    for seconds in (60, 120):
        assert "ENTSO-E: the fetch was stopped before it ended" in cycles.cycle(NOW + seconds)
    assert len(started) == 1


def test_an_older_result_does_not_replace_what_was_fetched_by_hand(cycles):
    cycles.cycle()
    cycles.let_it_end()
    cycles.run((200, cycles.service.success(day(), 70)), NOW + 60)
    assert cycles.cycle(NOW + 120) is None and cycles.at() == (0.07, False)


def test_under_systemd_the_run_outlasts_its_fetch_but_not_the_next_cycle(cycles, monkeypatch):
    monkeypatch.setenv("INVOCATION_ID", "1")
    cycles.cycle()
    Background(cycles.log).linger(0.05)
    assert Background(cycles.log).is_running()
    cycles.go.set()
    Background(cycles.log).linger(30)
    assert not Background(cycles.log).is_running()


def test_without_room_beside_the_log_the_cycle_fetches_by_itself(cycles, started, monkeypatch):
    monkeypatch.setattr(background, "FIRST_WAIT_S", 30)
    cycles.log = cycles.log / "missing" / "log.db"
    cycles.go.set()
    assert cycles.cycle() is None and cycles.at() == (0.05, False) and not started
