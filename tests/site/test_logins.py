"""Passwords of hardware units."""

import pytest

from hubctl.errors import InputError
from hubctl.site.hardware import read_unit

PLUG = {"model": "shelly-gen2", "link": "http://127.0.0.1"}


def test_a_password_is_read_when_it_is_needed(tmp_path, monkeypatch):
    from_file, from_variable = (read_unit("p", PLUG | {"password": at}, tmp_path) for at in ("file:key", "env:PLUG"))
    (tmp_path / "key").write_text("first\n", "utf-16")
    monkeypatch.setenv("PLUG", "second")
    assert (from_file.credentials(), from_variable.credentials()) == (("admin", "first"), ("admin", "second"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"password": "s3cr3t"}, "hardware.p.password: would be logged"),
        ({"link": "http://admin:s3cr3t@127.0.0.1"}, "hardware.p.link: must not hold a login"),
        ({"model": "homewizard-socket", "password": "env:PLUG"}, "hardware.p.password: homewizard-socket has no login"),
    ],
)
def test_a_misplaced_password_is_refused_unseen(tmp_path, keys, message):
    with pytest.raises(InputError, match=message) as caught:
        read_unit("p", PLUG | keys, tmp_path)
    assert "s3cr3t" not in str(caught.value)
