"""The Debian package under systemd. The tests share a machine, but none leaves its data to the next."""

import os
import re
import subprocess
from pathlib import Path

import harness
import pytest
from guest import UART_PORT, USB_MODEM, USB_PORT, Guest, wait_for

CONFIG = "/etc/hartgate/hartgate.toml"
DATA = "/var/lib/hartgate"
MANUAL = Path(__file__).parents[2] / "docs"


def channels(usb="", uart=""):
    """The long frame gap allows for the emulator's pauses."""
    keys = 'poll_addresses = "0"\nframe_gap = "500ms"'
    ports = [("usb", USB_PORT, usb), ("uart", UART_PORT, uart)]
    return "".join(f'[[channel]]\nname = "{name}"\nport = "{port}"\n{keys}\n{more}\n' for name, port, more in ports)


def configure(guest, tables):
    guest.run(f"cat >{CONFIG}", f'data_dir = "{DATA}"\n{tables}'.encode())


def commands_under(heading):
    return (MANUAL / "upgrading.md").read_text().split(f"# {heading}\n")[1].split("```sh\n")[1].split("```")[0]


def start(guest, tables):
    configure(guest, tables)
    guest.token = guest.run(f"sudo -u hartgate hartgate token add chief --role admin --config {CONFIG}")
    guest.run("systemctl start hartgate")


def write_message(guest, channel, message):
    device = guest.instrument(channel)["id"]
    assert guest.rest(f"devices/{device}", {"message": message}, "PATCH")["message"] == message


def written_messages(guest):
    writes = reversed(guest.rest("events?kind=write")["items"])
    return [write["details"]["changes"][0]["new"] for write in writes if write["command"] == 17]


@pytest.fixture(scope="session")
def new_machine(tmp_path_factory):
    """Makes a guest. All are wired to the same two loops."""
    folder = tmp_path_factory.mktemp("host")
    packages = os.environ["GUEST_PACKAGES"]
    subprocess.run(["mkfs.ext4", "-q", "-d", packages, folder / "packages.raw", "1G"], check=True)
    subprocess.run(["dpkg-deb", "--extract", f"{packages}/new.deb", folder / "new"], check=True)
    guests = []
    with subprocess.Popen([folder / "new/usr/bin/hartgate", "sim", "--loops", "2"], stdout=subprocess.PIPE) as sim:
        try:
            loops = [sim.stdout.readline().decode().strip() for _ in range(2)]

            def make():
                guests.append(Guest(tmp_path_factory.mktemp("guest"), folder / "packages.raw", *loops))
                return guests[-1]

            yield make
        finally:
            sim.kill()
            for guest in guests:
                guest.cut_power()
                (guest.folder / "disk.raw").unlink()
            (folder / "packages.raw").unlink()


@pytest.fixture(scope="session")
def machine(new_machine):
    return new_machine()


@pytest.fixture
def running(machine):
    if machine.qemu.poll() is not None:
        machine.power_on()
    machine.token = None
    machine.run(
        f"systemctl stop hartgate || true; rm -rf {DATA}/* {DATA}.* /var/backups/hartgate/* /var/backups/before-*\n"
        "journalctl --rotate --vacuum-time=1us"
    )
    yield machine
    if machine.qemu.poll() is None:
        log = machine.run("journalctl --unit hartgate")
        print(log)  # pytest shows it if the test has failed.
        harness.assert_no_panic(log)


@pytest.fixture
def empty(running):
    """The machine without the package."""
    running.run(f"dpkg --purge hartgate; test ! -e {CONFIG}; rm -rf /etc/hartgate {DATA} /var/backups/hartgate")
    return running


@pytest.fixture
def guest(running):
    """The machine with the new package, whose service is stopped."""
    running.run("test -e /usr/share/hartgate || dpkg --install new.deb")
    return running


def test_an_unattended_upgrade_from_the_first_release_keeps_everything_and_can_be_undone(empty):
    guest = empty
    guest.run("dpkg --install old.deb")
    start(guest, channels())
    write_message(guest, "usb", "BEFORE THE UPGRADE")
    head = guest.run(f"sudo -u hartgate hartgate audit head --config {CONFIG}")
    config = guest.run(f"cat {CONFIG}")
    process = guest.service("MainPID")

    guest.run(commands_under("Upgrading"))
    old_template = guest.run("dpkg-deb --fsys-tarfile old.deb | tar -xO ./etc/hartgate/hartgate.toml")
    assert guest.run("cat /usr/share/hartgate/hartgate.toml") != old_template, "only then would dpkg have asked"
    assert guest.run(f"cat {CONFIG}") == config
    assert guest.service("MainPID") != process
    write_message(guest, "uart", "AFTER THE UPGRADE")
    assert written_messages(guest) == ["BEFORE THE UPGRADE", "AFTER THE UPGRADE"]
    assert "items" in guest.rest("points")
    guest.run(f"hartgate audit verify --head {head} --config {CONFIG}; systemctl reload hartgate")

    guest.run(commands_under("Going back"))
    write_message(guest, "usb", "BACK AGAIN")
    assert written_messages(guest) == ["BEFORE THE UPGRADE", "BACK AGAIN"]
    assert guest.rest("points")["status"] == 404


def test_no_command_that_root_runs_breaks_the_service(empty):
    guest = empty

    def roots_files():
        return guest.run(f"find {DATA} ! -user hartgate")

    def as_root(command, stdin=b""):
        said = guest.run(f"umask 077; hartgate {command} --config {CONFIG}", stdin)
        assert roots_files() == "", command
        return said

    guest.run(f"dpkg --install new.deb; rm {CONFIG}")
    said = as_root(f"init --port {USB_PORT} --poll-addresses 0")
    as_root("user add anna --role admin", b"a long enough password\n")
    guest.token = as_root("token add chief --role admin")
    as_root("certificates list")
    as_root("backup /var/backups/before-all")
    by_hand = f"umask 077; hartgate run --config {CONFIG} 2>run.log &"
    guest.run(f"{by_hand} until grep -q ' started' run.log; do kill -0 $!; sleep 1; done; kill $!; wait $!")
    assert roots_files() == ""

    guest.run(said.split("Start the gateway with: ")[1])
    write_message(guest, "loop1", "WRITTEN AS HARTGATE")
    as_root(f"certificates trust {DATA}/opcua/certificate.der")
    as_root("audit verify")
    assert b"another gateway is running" in guest.attempt(f"hartgate run --config {CONFIG}").stderr
    write_message(guest, "loop1", "AND AGAIN")

    guest.run(f"systemctl stop hartgate; rm -r {DATA}/*; cp -r /var/backups/before-all/. {DATA}")
    assert roots_files() != ""
    guest.run("systemctl start hartgate")
    write_message(guest, "loop1", "AFTER A RESTORE")


def test_systemctl_reload_fails_whenever_the_gateway_refuses(guest):
    def refusal(tables):
        configure(guest, tables)
        assert guest.attempt("systemctl reload hartgate").returncode != 0
        return guest.run("journalctl --sync; journalctl --unit hartgate --priority err --output cat --grep refused")

    start(guest, channels())
    process = guest.service("MainPID")
    assert "unknown key" in refusal("[htp]")
    assert "already in use" in refusal('[modbus]\nlisten = "127.0.0.1:8080"\n' + channels())
    device = guest.instrument("uart")["id"]
    assert "status" not in guest.rest(f"devices/{device}/loop-test", {"current": 12, "seconds": 600})
    assert "loop test" in refusal("")
    guest.rest(f"devices/{device}/loop-test", method="DELETE")
    guest.run("systemctl reload hartgate")
    assert guest.rest("channels") == {"items": []}
    assert guest.service("MainPID") == process

    errors = guest.run("journalctl --unit hartgate --priority err --output cat")
    assert "the reload failed" in errors and "listens on" not in errors and "<3>" not in errors
    assert 'actor="chief" source="rest 127.0.0.1:' in guest.run("journalctl --unit hartgate --output cat")


def test_a_first_start_in_1970_does_not_stop_later_ones(guest):
    today = guest.run("date +%s")
    try:
        guest.run("date --set @$(($(cut -d. -f1 /proc/uptime) + 600))")
        start(guest, "")
        assert guest.rest("events?kind=started")["items"][0]["time"].startswith("1970-01-01")
    finally:
        guest.run(f"date --set @{today}")
    guest.run("systemctl restart hartgate")
    assert len(guest.rest("events?kind=started")["items"]) == 2


def test_a_refused_scan_leaves_rts_and_the_exclusive_flag_of_a_held_port_alone(guest):
    def is_exclusive(port):
        return b"busy" in guest.attempt(f"runuser -u nobody -g dialout -- stty -F {port}").stderr

    def control_writes():
        """Writes to the UART's modem control register, and modem control requests to the FTDI chip."""
        trace = (guest.folder / "trace.log").read_text()
        return [len(re.findall(pattern, trace)) for pattern in ("write addr 0x04 ", "control 0x4001,")]

    def uart_lines():
        return guest.run("grep ^1: /proc/tty/driver/serial").split()[-1].split("|")

    start(guest, channels(usb='rts = "high"', uart='rts = "low"'))
    guest.instrument("usb")
    guest.instrument("uart")
    for event in ("serial_write", "usb_serial_handle_control"):
        guest.monitor(f"trace-event {event} on")
    try:
        before = control_writes()
        for port in (USB_PORT, UART_PORT):
            assert is_exclusive(port)
            scan = guest.attempt(f"sudo hartgate scan {port}")
            assert scan.returncode != 0 and b"another program" in scan.stderr, scan
            assert is_exclusive(port)
        assert control_writes() == before
        assert "DTR" in uart_lines() and "RTS" not in uart_lines()
        write_message(guest, "uart", "STILL IN SERVICE")

        # These show that the checks above would have seen an open, and a lost flag.
        # As the last command, stty would lead the session, take the port as its terminal and hang it up.
        guest.run(f"stty -F {USB_PORT}; stty -F {UART_PORT}; true")
        assert "RTS" in uart_lines()
        wait_for(lambda: all(now > then for now, then in zip(control_writes(), before, strict=True)), "RTS is traced")
        guest.run("systemctl stop hartgate")
        assert not is_exclusive(USB_PORT) and not is_exclusive(UART_PORT)
    finally:
        guest.monitor("trace-event * off")


def test_the_watchdog_is_fed_and_restarts_a_gateway_that_hangs(guest):
    start(guest, channels())
    process = guest.service("MainPID")
    assert guest.service("WatchdogUSec") == "30s"
    began = int(guest.service("ActiveEnterTimestampMonotonic"))
    wait_for(lambda: int(guest.service("WatchdogTimestampMonotonic")) > began + 45e6, "it outlasts the watchdog")
    assert (guest.service("MainPID"), guest.service("NRestarts")) == (process, "0")

    guest.run(f"kill -STOP {process}")
    wait_for(lambda: guest.service("NRestarts") == "1", "systemd restarts it")
    assert "Watchdog timeout" in guest.run("journalctl --unit hartgate")
    guest.instrument("usb")


def test_a_usb_modem_is_read_again_after_it_was_unplugged(guest):
    start(guest, channels())
    guest.instrument("usb")
    guest.monitor("device_del modem")
    try:
        wait_for(lambda: any(alarm["kind"] == "channel_down" for alarm in guest.rest("alarms")["items"]), "the alarm")
        write_message(guest, "uart", "THE OTHER LOOP GOES ON")
    finally:
        guest.monitor(f"device_add {USB_MODEM}")
    write_message(guest, "usb", "PLUGGED IN AGAIN")
    assert guest.run("cat /sys/bus/usb-serial/devices/*/latency_timer") == "1"
    assert "ID_MM_DEVICE_IGNORE=1" in guest.run(f"udevadm info {USB_PORT}"), "the udev rule applies"


def test_a_loop_test_is_released_after_a_power_cut(guest):
    def currents():
        writes = guest.rest("events?kind=write").get("items", [])
        return [write["details"]["request"]["loop_current"] for write in writes if write["outcome"] == "done"]

    start(guest, channels())
    guest.run("systemctl enable hartgate; sync")
    guest.rest(f"devices/{guest.instrument('uart')['id']}/loop-test", {"current": 12, "seconds": 3600})
    assert currents() == [12]
    guest.cut_power()
    guest.power_on()
    wait_for(lambda: currents() == [0, 12], "the loop is released")
    guest.run(f"hartgate audit verify --config {CONFIG}")


def test_a_cold_standby_takes_over_from_a_scheduled_backup(guest, new_machine):
    start(guest, channels())
    write_message(guest, "usb", "ON THE FIRST MACHINE")
    certificate = guest.run(f"sha256sum {DATA}/opcua/certificate.der")
    guest.run("mkdir /etc/hartgate/descriptions; echo kept >/etc/hartgate/descriptions/notes.txt")
    configure(guest, '[backup]\nfolder = "/var/backups/hartgate"\n' + channels())
    guest.run("systemctl reload hartgate")
    event = wait_for(lambda: guest.rest("events?kind=backed_up")["items"], "the backup is taken")[0]
    backup = guest.attempt(f"tar -c -C {event['details']['folder']} .").stdout
    guest.cut_power()

    standby = new_machine()
    try:
        standby.run("dpkg --install new.deb")
        standby.run("mkdir backup; tar -x -C backup", backup)
        standby.run(commands_under("Taking over"))
        standby.token = guest.token
        write_message(standby, "uart", "ON THE STANDBY")
        assert written_messages(standby) == ["ON THE FIRST MACHINE", "ON THE STANDBY"]
        assert standby.run(f"sha256sum {DATA}/opcua/certificate.der") == certificate
        assert standby.run("sudo -u hartgate cat /etc/hartgate/descriptions/notes.txt") == "kept"
        standby.run(f"hartgate audit verify --head {event['details']['head']} --config {CONFIG}")
    finally:
        standby.cut_power()
