import configparser
import os
import re
import shlex
import stat
import subprocess
from pathlib import Path

import pytest
import typer

from edge.cli.main import build_cli

FOLDER = Path(__file__).resolve().parents[2] / "systemd"
UNITS = ["stillwell@.service", "stillwell-sim@.service"]


def run(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)


def verify(peer, folder, name, text):
    """The program is not installed on this machine, so another stands in for it."""
    unit = folder / name.replace("@", "@harbour-road")
    unit.write_text(text.replace("/opt/stillwell/bin/stillwell", "/bin/true"))
    return run(peer("systemd-analyze"), "verify", "--recursive-errors=no", unit)


@pytest.mark.parametrize("name", UNITS)
def test_systemd_accepts_the_unit_and_would_notice_a_misspelt_key(name, peer, tmp_path):
    text = (FOLDER / name).read_text()
    done = verify(peer, tmp_path, name, text)
    assert (done.returncode, done.stderr) == (0, "")
    assert verify(peer, tmp_path, name, text.replace("WatchdogSec", "WatchdogSecs")).returncode


@pytest.mark.parametrize("name", UNITS)
def test_exposure_is_at_most_2_5(name, peer):
    done = run(peer("systemd-analyze"), "security", "--offline=true", FOLDER / name)
    assert float(re.search(r"Overall exposure level for \S+ (\d+\.\d)", done.stdout)[1]) <= 2.5


@pytest.mark.parametrize(
    ("name", "expected"),
    [(UNITS[0], {"mode": "shadow"}), (UNITS[1], {"bind": "127.0.0.1", "speed": 1.0, "scenario": "default"})],
)
def test_the_command_line_parses_and_its_defaults_are_the_safe_ones(name, expected):
    text = (FOLDER / name).read_text()
    defaults = dict(
        pair.split("=") for line in re.findall("^Environment=(.*)", text, re.M) for pair in line.split()
    )
    shipped = configparser.ConfigParser()
    shipped.optionxform = str
    shipped.read_string("[env]\n" + (FOLDER / "service.env").read_text())
    assert all(shipped["env"].get(key, value) == value for key, value in defaults.items())
    line = re.sub(
        r"\$\{?(\w+)\}?", lambda found: defaults[found[1]], re.search("^ExecStart=(.*)", text, re.M)[1]
    )
    _, command, *arguments = shlex.split(line.replace("%i", "harbour-road"))
    parsed = typer.main.get_command(build_cli()).commands[command].make_context(command, arguments).params
    assert parsed.items() >= {"site": "/etc/stillwell/harbour-road", **expected}.items()


@pytest.fixture
def install(peer, tmp_path):
    peer("systemd-sysusers")
    return lambda *options: run(
        FOLDER / "install.sh", "--root", tmp_path / "root", "--skip-package", *options
    )


def contents(root):
    return {
        path: (path.lstat().st_mode, path.lstat().st_gid, path.is_file() and path.read_bytes())
        for path in root.rglob("*")
    }


def test_a_second_install_changes_nothing_and_keeps_edits(install, tank, tmp_path):
    root, options = tmp_path / "root", ("--site", "tank", "--from", tank)
    assert install(*options).returncode == 0
    site = root / "etc/stillwell/tank"
    assert re.search(r"^stillwell:.*nologin$", (root / "etc/passwd").read_text(), re.M)
    assert re.search(r"^dialout:.*stillwell$", (root / "etc/group").read_text(), re.M)
    assert stat.S_IMODE((site / "secrets").stat().st_mode) == 0o700
    assert stat.S_IMODE((site / "site.toml").stat().st_mode) == 0o640
    assert os.readlink(root / "usr/local/bin/stillwell") == "/opt/stillwell/bin/stillwell"
    (site / "site.toml").write_text("edited")
    (site / "service.env").write_text("STILLWELL_MODE=auto")
    before = contents(root)
    assert install(*options).returncode == 0
    assert contents(root) == before


def test_uninstalling_keeps_the_site(install, tank, tmp_path):
    install("--site", "tank", "--from", tank)
    units = tmp_path / "root/etc/systemd/system"
    assert sorted(path.name for path in units.iterdir()) == sorted(UNITS)
    assert install("--uninstall").returncode == 0
    assert not list(units.iterdir())
    assert (tmp_path / "root/etc/stillwell/tank/site.toml").is_file()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--site", "harbour road"], "use letters"),
        (["--site", "new"], "has no site.toml"),
        (["--example", "four-stations"], "need --site"),
        (["--site"], "needs a value"),
        (["--sight", "x"], "is not an option"),
    ],
)
def test_bad_usage_is_refused_before_anything_is_written(install, tmp_path, options, message):
    done = install(*options)
    assert done.returncode == 2
    assert message in done.stderr
    assert not (tmp_path / "root").exists()
