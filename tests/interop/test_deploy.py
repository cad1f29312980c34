"""The Debian package, the systemd unit, and the container's files as far as they can be checked without Docker."""

import contextlib
import json
import os
import re
import socket
import subprocess
import tomllib
from pathlib import Path

import harness
import pytest
import yaml
from harness import BINARY, Gateway

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, **options).stdout


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("package")
    quick = os.environ | {"DPKG_DEB_COMPRESSOR_TYPE": "none"}
    package = run(ROOT / "deploy/debian/build", BINARY, folder, env=quick).strip()
    assert "libc6" in run("dpkg-deb", "--field", package, "Depends")
    run("dpkg-deb", "--extract", package, folder / "root")
    return folder / "root"


def test_the_packaged_gateway_runs_the_demo_outside_the_checkout(unpacked, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(harness, "BINARY", str(unpacked / "usr/bin/hartgate"))
    with Gateway(tmp_path, "demo") as gateway:
        assert gateway.device("LT-101")["online"]
    checked = run(harness.BINARY, "check", "--config", unpacked / "usr/share/hartgate/hartgate.toml")
    assert tomllib.loads(checked)["data_dir"] == "/var/lib/hartgate"


def test_systemd_accepts_the_unit_and_finds_it_hardened(unpacked, tmp_path):
    unit = tmp_path / "hartgate.service"
    text = (unpacked / "lib/systemd/system/hartgate.service").read_text()
    unit.write_text(text.replace("/usr/bin/hartgate", f"{unpacked}/usr/bin/hartgate"))
    assert run("systemd-analyze", "verify", unit, stderr=subprocess.STDOUT) == ""
    run("systemd-analyze", "security", "--offline=true", "--threshold=25", unit)


def test_systemd_is_notified_of_ready_watchdog_and_stopping(tmp_path, monkeypatch, capfd):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        monkeypatch.chdir(tmp_path)
        systemd.bind("notify")
        systemd.settimeout(90)
        (tmp_path / "hartgate.toml").touch()
        command = ["sh", "-c", 'WATCHDOG_PID=$$ exec "$@"', "sh", BINARY, "run", "--config", "hartgate.toml"]
        environment = os.environ | {"NOTIFY_SOCKET": "notify", "WATCHDOG_USEC": "900000"}
        with subprocess.Popen(command + harness.FREE_PORTS, env=environment) as gateway:
            try:
                first = [systemd.recv(100) for _ in range(3)]
            finally:
                gateway.terminate()
            assert first == [b"READY=1\n", b"WATCHDOG=1\n", b"WATCHDOG=1\n"]
            assert next(said for said in iter(lambda: systemd.recv(100), None) if said != first[-1]) == b"STOPPING=1\n"
        assert gateway.returncode == 0
    harness.assert_no_panic(capfd.readouterr().err)


def test_a_reload_restarts_each_front_end_on_its_own_port_under_open_sessions(tmp_path, monkeypatch):
    fronts = {"http": "REST", "hartip": "HART-IP", "opcua": "OPC UA", "modbus": "Modbus"}
    with Gateway(tmp_path, "run", "--modbus", "127.0.0.1:0") as gateway:
        ports = {table: gateway.port(front) for table, front in fronts.items()}

    def config(most, more=""):
        limits = {"http": "connections", "hartip": "sessions", "opcua": "sessions", "modbus": "connections"}
        tables = [f'[{name}]\nlisten = "127.0.0.1:{ports[name]}"\nmax_{limits[name]} = {most}\n' for name in fronts]
        return tables[0] + more + "".join(tables[1:])

    monkeypatch.setattr(harness, "FREE_PORTS", [])
    with Gateway(tmp_path, "run", config=config(10)) as gateway, contextlib.ExitStack() as sessions:
        gateway.token = gateway.command("token", "add", "chief", "--role", "admin")
        for more, outcome in [('certificate = "absent.pem"\n', "absent.pem"), ("", str(sorted(fronts)))]:
            for port in ports.values():
                sessions.enter_context(socket.create_connection(("127.0.0.1", port)))
            udp = sessions.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            udp.settimeout(60)
            udp.sendto(bytes.fromhex("010000000001000d01000927c0"), ("127.0.0.1", ports["hartip"]))
            assert udp.recv(100)[:3] == bytes([1, 1, 0])
            gateway.config.write_text(config(20, more))
            assert outcome in str(gateway.rest("reload", method="POST"))
            assert gateway.rest("channels") == {"items": []}


def test_the_reload_command_tells_the_outcome_also_after_a_restart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HARTGATE_CONTROL_SOCKET", "control")
    with Gateway(tmp_path, "run") as gateway, socket.create_server(("127.0.0.1", 0)) as taken:
        gateway.restart()
        gateway.config.write_text(f'[modbus]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"')
        refused = subprocess.run([BINARY, "reload"], capture_output=True, text=True)
        assert refused.returncode == 1 and "already in use" in refused.stderr
        gateway.config.write_text("read_only = true\n[audit]\nmax_events = 20000")
        assert run(BINARY, "reload") == "Reloaded. Changed: read_only. These wait for the next start: audit.\n"


def test_the_containers_files_agree_with_each_other_and_with_the_gateway():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    mounted = [volume.split(":")[0] for service in services.values() for volume in service["volumes"]]
    assert all((ROOT / source).is_file() for source in mounted if source.startswith("."))
    assert all(port.startswith("127.0.0.1:") for service in services.values() for port in service.get("ports", []))
    run("promtool", "check", "config", ROOT / "deploy/compose/prometheus.yml")
    run(BINARY, "check", "--config", ROOT / "deploy/compose/publisher.toml")

    dockerfile = (ROOT / services["demo"]["build"]["dockerfile"]).read_text()
    ((source, place),) = re.findall(r"^COPY (config/\S+) (\S+)", dockerfile, re.MULTILINE)
    assert json.loads(dockerfile.split("\nCMD ")[1])[-1] == services["demo"]["command"][-1] == place
    config = tomllib.loads(run(BINARY, "check", "--config", ROOT / source))
    listening = {config[front]["listen"] for front in ("http", "hartip", "opcua", "modbus")}
    assert listening == {f"0.0.0.0:{port.split(':')[2].removesuffix('/udp')}" for port in services["demo"]["ports"]}
    assert f"VOLUME {config['data_dir']}\n" in dockerfile
