"""Debian's slapd on loopback, with a configuration, a certificate and entries of its own."""

from __future__ import annotations

import os
import socket
import subprocess
from pathlib import Path

from harness import eventually

SUFFIX = "dc=plant,dc=example"
MANAGER = f"cn=manager,{SUFFIX}"
PASSWORD = "directory secret"

# `bind_anon_dn` makes an empty password succeed, as it does with Active Directory. The three attributes are also its.
CONFIGURATION = """
include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/nis.schema
include /etc/ldap/schema/inetorgperson.schema
attributetype ( 2.999.1 NAME 'sAMAccountName' SUP name )
attributetype ( 2.999.2 NAME 'userAccountControl' SUP name )
attributetype ( 2.999.3 NAME 'accountExpires' SUP name )
modulepath /usr/lib/ldap
moduleload back_mdb
TLSCertificateFile {folder}/server.crt
TLSCertificateKeyFile {folder}/server.key
allow bind_anon_dn
database mdb
suffix "{suffix}"
rootdn "{manager}"
rootpw "{password}"
directory {folder}
dbnosync
access to attrs=userPassword by * auth
access to * by users read by * auth
"""


def person_dn(name: str) -> str:
    return f"cn={name},{SUFFIX}"


def group_dn(name: str) -> str:
    return f"cn={name} group,{SUFFIX}"


def make_certificate(folder: Path, name: str) -> Path:
    """A self-signed certificate for 127.0.0.1."""
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    command += ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    command += ["-keyout", f"{name}.key", "-out", f"{name}.crt"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.crt"


class Slapd:
    """A directory with the gateway's account, and a group for each role."""

    def __init__(self, folder: Path, *, tls: bool = True) -> None:
        folder.mkdir()
        self.folder = folder
        self.ca = make_certificate(folder, "server")
        text = CONFIGURATION.format(folder=folder, suffix=SUFFIX, manager=MANAGER, password=PASSWORD)
        lines = [line for line in text.splitlines() if tls or not line.startswith("TLS")]
        (folder / "slapd.conf").write_text("\n".join(lines) + "\n")
        with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
            self.plain_url = f"ldap://127.0.0.1:{first.getsockname()[1]}"
            self.url = f"ldaps://127.0.0.1:{second.getsockname()[1]}" if tls else self.plain_url
        self.start()
        self.add(SUFFIX, "objectClass: domain")
        self.add_person("gateway")
        for role in ("admin", "engineer", "viewer"):
            self.add(group_dn(role), "objectClass: groupOfNames", f"member: {MANAGER}")
        self.add(group_dn("operator"), "objectClass: posixGroup", "gidNumber: 1000")

    def start(self) -> None:
        urls = " ".join({self.url, self.plain_url})
        with (self.folder / "log").open("w") as log:
            command = ["/usr/sbin/slapd", "-d", "stats", "-f", str(self.folder / "slapd.conf"), "-h", urls]
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=log)
        eventually(lambda: "slapd starting" in self.log() or self.process.poll() is not None, "slapd starts")
        if self.process.poll() is not None:
            raise RuntimeError(f"slapd ended:\n{self.log()}")
        whoami = ["ldapwhoami", "-x", "-H", self.plain_url]
        eventually(lambda: subprocess.run(whoami, capture_output=True).returncode == 0, "slapd answers")

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait(30)

    def __enter__(self) -> Slapd:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def log(self) -> str:
        return (self.folder / "log").read_text()

    def change(self, dn: str, *lines: str) -> None:
        command = ["ldapmodify", "-x", "-H", self.plain_url, "-D", MANAGER, "-w", PASSWORD]
        change = "\n".join([f"dn: {dn}", *lines, ""])
        environment = {**os.environ, "LDAPNOINIT": "1"}
        result = subprocess.run(command, input=change, text=True, capture_output=True, env=environment)
        if result.returncode != 0:
            raise RuntimeError(result.stderr)

    def add(self, dn: str, *attributes: str) -> None:
        self.change(dn, "changetype: add", *attributes)

    def set_value(self, dn: str, operation: str, attribute: str, value: str) -> None:
        self.change(dn, "changetype: modify", f"{operation}: {attribute}", f"{attribute}: {value}")

    def add_person(self, name: str, *roles: str, attribute: str = "uid") -> None:
        classes = ["objectClass: inetOrgPerson", "objectClass: extensibleObject"]
        self.add(person_dn(name), *classes, f"sn: {name}", f"{attribute}: {name}", f"userPassword: {PASSWORD}")
        for role in roles:
            if role == "operator":
                self.set_value(group_dn(role), "add", "memberUid", name)
            else:
                self.set_value(group_dn(role), "add", "member", person_dn(name))

    def table(self, **changes: str) -> str:
        """The gateway's `[ldap]` table. The long timeout lets a busy machine's answers be late."""
        keys = {"url": self.url, "ca": str(self.ca), "username": person_dn("gateway"), "password": PASSWORD}
        keys |= {"timeout": "60s", "recheck_interval": "1s", **changes}
        # In another spelling than the server's.
        roles = {f"roles.{role}": group_dn(role).upper() for role in ("admin", "engineer", "operator", "viewer")}
        return "[ldap]\n" + "".join(f'{key} = "{value}"\n' for key, value in (keys | roles).items())
