"""A Debian guest under QEMU's software emulation, with an FTDI adapter and a 16550 UART on two simulated loops."""

from __future__ import annotations

import json
import os
import socket
import subprocess
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from harness import eventually

USB_PORT = "/dev/serial/by-id/usb-QEMU_QEMU_USB_SERIAL_HG0001-if00-port0"
UART_PORT = "/dev/ttyS1"
USB_MODEM = "usb-serial,id=modem,bus=xhci.0,port=1,chardev=ftdi,serial=HG0001,always-plugged=on"
# Emulation is some twenty times slower than the machine, which may be busy too.
TIMEOUT = 600

T = TypeVar("T")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def wait_for(check: Callable[[], T | None], what: str) -> T:
    return eventually(check, what, TIMEOUT)


class Guest:
    """A machine with a new disk, and `new.deb` and `old.deb` in root's home. It cannot reach any network."""

    def __init__(self, folder: Path, packages: Path, usb_loop: str, uart_loop: str) -> None:
        self.folder = folder
        self.image = Path(os.environ["GUEST_IMAGE"])
        self.packages = packages
        self.usb_loop = usb_loop
        self.uart_loop = uart_loop
        self.token: str | None = None
        subprocess.run(["cp", "--sparse=always", self.image / "disk.raw", folder], check=True)
        self.power_on()
        try:
            self.run("mount -o ro /dev/vdb /mnt && cp /mnt/*.deb . && umount /mnt")
        except BaseException:
            self.cut_power()
            raise

    def power_on(self) -> None:
        self.ssh_port = free_port()
        self.rest_port = free_port()
        self.monitor_socket = self.folder / "monitor"
        options = [
            ("-accel", "tcg"),
            ("-machine", "pc"),
            ("-m", "768"),
            ("-display", "none"),
            ("-kernel", self.image / "vmlinuz"),
            ("-initrd", self.image / "initrd"),
            ("-append", "root=/dev/vda rw console=ttyS0 quiet mitigations=off"),
            ("-drive", "file=disk.raw,format=raw,if=virtio"),
            ("-drive", f"file={self.packages},format=raw,if=virtio,readonly=on"),
            ("-device", "virtio-rng-pci"),
            ("-nic", f"user,model=virtio-net-pci,restrict=on,hostfwd=tcp:127.0.0.1:{self.ssh_port}-:22"),
            ("-chardev", "file,id=console,path=console.log"),
            ("-device", "isa-serial,chardev=console,index=0"),
            ("-chardev", f"serial,id=uart,path={self.uart_loop}"),
            ("-device", "isa-serial,chardev=uart,index=1"),
            ("-device", "qemu-xhci,id=xhci"),
            ("-chardev", f"serial,id=ftdi,path={self.usb_loop}"),
            ("-device", USB_MODEM),
            ("-qmp", "unix:monitor,server=on,wait=off"),
            ("-D", "trace.log"),
        ]
        command = ["qemu-system-x86_64", "-nodefaults", "-no-user-config"]
        command += [str(word) for option in options for word in option]
        self.qemu = subprocess.Popen(command, cwd=self.folder, stdin=subprocess.DEVNULL)
        self.tunnel: subprocess.Popen[bytes] | None = None
        try:
            wait_for(self.is_reachable, "the guest answers")
            forward = f"127.0.0.1:{self.rest_port}:127.0.0.1:8080"
            self.tunnel = subprocess.Popen(self.ssh("-M", "-N", "-L", forward), stdin=subprocess.DEVNULL)
            wait_for((self.folder / "ssh").exists, "the shared connection is open")
            self.run("systemctl is-system-running --wait", check=False)
        except BaseException:
            self.cut_power()
            raise

    def is_reachable(self) -> bool:
        if self.qemu.poll() is not None:
            raise RuntimeError("QEMU has ended")
        return subprocess.run([*self.ssh(), "true"], stdin=subprocess.DEVNULL, capture_output=True).returncode == 0

    def cut_power(self) -> None:
        for process in (self.qemu, self.tunnel):
            if process:
                process.kill()
                process.wait()
        (self.folder / "ssh").unlink(missing_ok=True)

    def ssh(self, *options: str) -> list[str]:
        settings = ["StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null", "LogLevel=QUIET", "ConnectTimeout=60"]
        settings += ["BatchMode=yes", "IdentitiesOnly=yes", f"ControlPath={self.folder}/ssh"]
        command = ["ssh", "-F", "/dev/null", "-i", str(self.image / "key"), "-p", str(self.ssh_port)]
        return [*command, *(f"-o{setting}" for setting in settings), *options, "root@127.0.0.1"]

    def attempt(self, script: str, stdin: bytes = b"") -> subprocess.CompletedProcess[bytes]:
        """Runs a script as root, up to the first command that fails."""
        return subprocess.run([*self.ssh(), f"set -e\n{script}"], input=stdin, capture_output=True, timeout=TIMEOUT)

    def run(self, script: str, stdin: bytes = b"", check: bool = True) -> str:
        ran = self.attempt(script, stdin)
        if check and ran.returncode != 0:
            log = self.attempt("journalctl --unit hartgate --lines 30").stdout
            raise AssertionError(f"{script}\nfailed:\n{(ran.stdout + ran.stderr + log).decode()}")
        return ran.stdout.decode().strip()

    def monitor(self, command: str) -> None:
        """Gives QEMU's monitor a command."""
        with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rw") as stream:
            connection.connect(str(self.monitor_socket))
            human = {"execute": "human-monitor-command", "arguments": {"command-line": command}}
            for request in ({"execute": "qmp_capabilities"}, human):
                print(json.dumps(request), file=stream, flush=True)
                reply = next(said for said in map(json.loads, stream) if "return" in said or "error" in said)
                if reply.get("return") or "error" in reply:
                    raise RuntimeError(f"{command}: {reply}")

    def rest(self, path: str, body: object = None, method: str | None = None) -> Any:
        """The JSON reply to a request under /api/v1, or an empty object while nothing listens."""
        data = None if body is None else json.dumps(body).encode()
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        request = urllib.request.Request(
            f"http://127.0.0.1:{self.rest_port}/api/v1/{path}", data, headers, method=method
        )
        try:
            with urllib.request.urlopen(request, timeout=TIMEOUT) as reply:
                return json.loads(reply.read() or "null")
        except urllib.error.HTTPError as problem:
            return json.load(problem)
        except OSError:
            return {}

    def service(self, name: str) -> str:
        """A property of the unit, such as `MainPID`."""
        return self.run(f"systemctl show hartgate --value --property {name}")

    def instrument(self, channel: str) -> Any:
        """A channel's instrument, once its configuration and a value have been read."""

        def read() -> Any:
            for device in self.rest("devices").get("items", []):
                value = device["variables"].get("pv") or {}
                if device["channel"] == channel and device["settled"] and value.get("quality") == "good":
                    return device
            return None

        return wait_for(read, f"the instrument on {channel} is read")
