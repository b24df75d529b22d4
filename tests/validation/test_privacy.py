import pytest

from gpuprop.validation.selfcheck.machine import anonymous, describe_error


@pytest.fixture(autouse=True)
def someone(monkeypatch):
    monkeypatch.setenv("HOME", "/homes/w/wombat")
    monkeypatch.setattr("getpass.getuser", lambda: "wbt")
    monkeypatch.setattr("platform.node", lambda: "node7.lab.example")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("/homes/w/wombat/.cache/gpuprop", "~/.cache/gpuprop"),
        ("/homes/w/wombat/wbt/node7-cache", "~/<user>/<host>-cache"),
        ("/homes/w/wombat2/x", ".../x"),
        ("/scratch/group/wbt/bin/g++ -I/opt/wbt/include -march=native", ".../g++ -I.../include -march=native"),
        ("no file '/tmp/pytest-of-wbt/a.h5' on NODE7.lab.example", "no file '.../a.h5' on <host>"),
        (r"C:\Users\Wombat\cache", ".../cache"),
        ("/scratch/wbt_01", ".../<user>_01"),
        ("q/p, 12 tracks/s and x/X0", "q/p, 12 tracks/s and x/X0"),
    ],
)
def test_what_is_shown(text, shown):
    assert anonymous(text) == shown


def test_a_container_with_no_home_and_no_user(monkeypatch):
    def nameless():
        raise KeyError("uid not found")

    monkeypatch.setenv("HOME", "/")
    monkeypatch.setattr("getpass.getuser", nameless)
    assert anonymous("/usr/bin/c++, a / b") == ".../c++, a / b"


def test_cutting_a_long_error_leaves_no_part_of_a_name():
    assert not any("wom" in describe_error(OSError("x" * n + " wombat")) for n in range(490, 500))
