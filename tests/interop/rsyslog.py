"""Debian's rsyslog as a collector on a free port of this machine."""

from __future__ import annotations

import json
import re
import shutil
import signal
import socket
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness import eventually

FIELD = re.compile(r'(\S+)=("(?:[^"\\]|\\.)*"|\S+)')
PROPERTIES = ["protocol-version", "syslogfacility-text", "syslogseverity-text", "hostname", "app-name", "msgid", "msg"]


@dataclass
class Message:
    """`header` is what rsyslog's parser found, by the names of its properties. `fields` are the pairs in the text."""

    header: dict[str, str]
    fields: dict[str, Any]


class Rsyslog:
    """`config` is the `[syslog]` table that reaches it. Over TLS, it demands the gateway's certificate."""

    def __init__(self, folder: Path, protocol: str = "tcp") -> None:
        self.folder = folder / "rsyslog"
        self.folder.mkdir(parents=True)
        self.output = self.folder / "messages"
        self.output.touch()
        self.protocol = protocol
        with socket.socket(type=socket.SOCK_DGRAM if protocol == "udp" else socket.SOCK_STREAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.config = f'[syslog]\nserver = "{protocol}://127.0.0.1:{self.port}"\n'
        module = "imudp" if protocol == "udp" else "imtcp"
        tls = ""
        driver = ""
        if protocol == "tls":
            own = self.certificate("collector")
            gateway = self.certificate("gateway")
            self.config += f'ca = "{own}"\ncertificate = "{gateway}"\nkey = "{gateway}.key"\n'
            tls = f'defaultNetstreamDriverCAFile="{gateway}" defaultNetstreamDriverCertFile="{own}" '
            tls += f'defaultNetstreamDriverKeyFile="{own}.key"'
            driver = 'streamDriver.name="gtls" streamDriver.mode="1" streamDriver.authMode="x509/certvalid"'
        properties = " ".join(f'property(name="{name}" outname="{name}" format="jsonf")' for name in PROPERTIES)
        (self.folder / "rsyslog.conf").write_text(
            f'global(workDirectory="{self.folder}" {tls})\n'
            f'module(load="{module}" {driver})\n'
            f'template(name="json" type="list" option.jsonf="on") {{ {properties} }}\n'
            f'ruleset(name="remote") {{ action(type="omfile" file="{self.output}" template="json") }}\n'
            f'input(type="{module}" address="127.0.0.1" port="{self.port}" ruleset="remote")\n'
            f'action(type="omfile" file="{self.folder}/own.log")\n'
        )
        self.start()

    def certificate(self, name: str) -> Path:
        path = self.folder / f"{name}.pem"
        command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        command += ["-days", "365", "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run([*command, "-out", path, "-keyout", f"{path}.key"], check=True, capture_output=True)
        return path

    def start(self) -> None:
        program = shutil.which("rsyslogd") or "/usr/sbin/rsyslogd"
        self.process = subprocess.Popen([program, "-n", "-iNONE", "-f", self.folder / "rsyslog.conf"])
        sockets = Path("/proc/net/udp" if self.protocol == "udp" else "/proc/net/tcp")
        eventually(lambda: f" 0100007F:{self.port:04X} 00000000:0000 " in sockets.read_text(), "rsyslog listens")

    def stop(self) -> None:
        self.process.send_signal(signal.SIGCONT)
        self.process.terminate()
        self.process.wait(30)

    def __enter__(self) -> Rsyslog:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def messages(self) -> list[Message]:
        """All that it has received so far."""
        headers = [json.loads(line) for line in self.output.read_bytes().split(b"\n")[:-1]]
        return [
            Message(header, {name: json.loads(value) for name, value in FIELD.findall(header["msg"])})
            for header in headers
        ]

    def wait_for(self, **fields: object) -> Message:
        """The first message with these fields, such as `kind="outcome", actor="anna"`."""
        return eventually(
            lambda: next((found for found in self.messages() if fields.items() <= found.fields.items()), None),
            f"rsyslog receives {fields}",
        )
