"""`[[notify]]`, as the mail server aiosmtpd and Python's HTTP server see it."""

import asyncio
import email
import email.policy
import json
import socket
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiosmtpd.smtp import SMTP, AuthResult
from harness import BINARY, Gateway, eventually

PASSWORD = "pä55 word"
MALFUNCTION = 0x80


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """A file with a self-signed certificate for 127.0.0.1, and a server's TLS settings with it."""
    folder = tmp_path_factory.mktemp("tls")
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    command += ["-subj", "/CN=mail", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "key.pem", "-out", "ca.pem"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "ca.pem", folder / "key.pem")
    return folder / "ca.pem", context


class Mailbox:
    def __init__(self):
        self.messages = []
        self.sessions = []
        self.sign_ins = 0
        self.is_down = False

    def authenticate(self, server, session, envelope, mechanism, given):
        self.sign_ins += 1
        return AuthResult(success=(given.login, given.password) == (b"gw@plant.test", PASSWORD.encode()), handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self.is_down:
            return "451 try again later"
        if address.startswith("gone@"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        is_encrypted = server.transport.get_extra_info("ssl_object") is not None
        self.sessions.append((is_encrypted, bool(session.authenticated), envelope.mail_from, envelope.rcpt_tos))
        self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


@contextmanager
def mail_server(implicit_tls=None, **options):
    mailbox = Mailbox()
    loop = asyncio.new_event_loop()

    def session():
        return SMTP(mailbox, hostname="mail.test", authenticator=mailbox.authenticate, loop=loop, **options)

    server = loop.run_until_complete(loop.create_server(session, "127.0.0.1", 0, ssl=implicit_tls))
    mailbox.port = server.sockets[0].getsockname()[1]
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield mailbox
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        server.close()


@contextmanager
def web_server():
    """Gives its URL, and the bodies that were posted to each path."""
    posts = {}

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            posts.setdefault(self.path, []).append(body)
            self.send_response(404 if "missing" in self.path else 202)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", posts
        finally:
            server.shutdown()


def relay_requests(gateway, instrument):
    with suppress(OSError):
        while data := gateway.recv(1024):
            instrument.sendall(data)
        instrument.shutdown(socket.SHUT_RDWR)


def relay_replies(instrument, gateway, has_failed):
    """Passes each reply on, with the malfunction bit in its status while `has_failed` is set."""
    with suppress(OSError), instrument.makefile("rb") as replies:
        while delimiter := replies.read(1):
            if delimiter == b"\xff":
                gateway.sendall(delimiter)
                continue
            head = delimiter + replies.read(7 if delimiter[0] & 0x80 else 3)
            rest = bytearray(replies.read(head[-1] + 1))
            if has_failed.is_set() and len(rest) > 2:
                rest[1] ^= MALFUNCTION
                rest[-1] ^= MALFUNCTION
            gateway.sendall(head + rest)


@contextmanager
def transmitter():
    """Gives a `[[channel]]` with one simulated transmitter, and the event that makes it fail."""
    has_failed = threading.Event()
    command = [BINARY, "sim", "--baud", "9600", "--revision", "7", "--listen", "127.0.0.1:0"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as sim,
        socket.create_server(("127.0.0.1", 0)) as own,
    ):
        port = int(sim.stdout.readline().rsplit(":", 1)[1])

        def serve():
            with suppress(OSError):
                while True:
                    with own.accept()[0] as gateway, socket.create_connection(("127.0.0.1", port)) as instrument:
                        for end in gateway, instrument:
                            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        threading.Thread(target=relay_requests, args=[gateway, instrument], daemon=True).start()
                        relay_replies(instrument, gateway, has_failed)

        threading.Thread(target=serve, daemon=True).start()
        channel = f'name = "loop1"\nport = "tcp://127.0.0.1:{own.getsockname()[1]}"\nbaud = 9600\nframe_gap = "1s"'
        try:
            yield f"[[channel]]\n{channel}\npoll_addresses = 0\n", has_failed
        finally:
            sim.terminate()


def table(name, url, **keys):
    keys = {"name": name, "url": url, "gather": "0s", **keys}
    return "[[notify]]\n" + "".join(f"{key} = {json.dumps(value, default=str)}\n" for key, value in keys.items())


def as_admin(gateway):
    gateway.token = gateway.command("token", "add", "chief", "--role", "admin")
    return gateway


def destination(gateway, name):
    return next(item for item in gateway.rest("notifications")["items"] if item["name"] == name)


def test_a_failure_reaches_those_who_want_it_and_a_loop_test_reaches_nobody(tmp_path):
    kinds = ["failure", "function_check"]
    with mail_server() as mailbox, web_server() as (url, posts), transmitter() as (channel, has_failed):
        config = table("mail", f"smtp://127.0.0.1:{mailbox.port}", to="Jörg <shift@plant.test>", kinds=kinds)
        config += table("teams", f"{url}/teams", format="teams", kinds=kinds, dashboard_url="https://gw.test")
        config += table("tanks", f"{url}/tanks", kinds=kinds, areas="tank farm", min_criticality="medium")
        config += table("boilers", f"{url}/boilers", areas=["Boilers"])
        config += table("critical", f"{url}/critical", min_criticality="high")
        config += table("ports", f"{url}/ports", kinds=["duplicate_tag"])
        with Gateway(tmp_path, "run", config='time_zone = "Asia/Tokyo"\n' + config + channel) as gateway:
            as_admin(gateway)
            point = eventually(lambda: gateway.rest("points")["items"])[0]
            device = gateway.device(point["device"])["id"]
            tag = "Kühler =?utf-8?q?=0D=0ABcc:x?="
            assert gateway.rest(f"devices/{device}", {"long_tag": tag}, "PATCH")["long_tag"] == tag
            details = {"area": "Tank farm", "criticality": "medium"}
            assert gateway.rest(f"points/{point['tag']}/details", details, "PUT")["area"] == "Tank farm"

            def function_checks():
                return [
                    alarm["active"] for alarm in gateway.rest("alarms")["items"] if alarm["kind"] == "function_check"
                ]

            gateway.rest(f"devices/{device}/loop-test", {"current": 12})
            eventually(lambda: function_checks() == [True], "the loop test raises its alarm")
            gateway.rest(f"devices/{device}/loop-test", method="DELETE")
            eventually(lambda: function_checks() == [False], "the loop test's alarm clears")
            has_failed.set()
            eventually(lambda: mailbox.messages and len(posts) >= 2, "the failure is sent")
            has_failed.clear()
            eventually(lambda: len(mailbox.messages) == len(posts["/tanks"]) == 2, "its end is sent")

    raised, cleared = mailbox.messages
    assert f"] Alarm: {tag.replace('=?', '= ?')} has failed" in raised["Subject"]
    assert "] Cleared: " in cleared["Subject"]
    assert (raised["To"], raised["Bcc"], raised["Auto-Submitted"]) == (
        "Jörg <shift@plant.test>",
        None,
        "auto-generated",
    )
    assert raised["Date"] and raised["Message-ID"] != cleared["Message-ID"] and not raised.defects
    for line in f"{tag} has failed", f"Point: {point['tag']}", "Area: Tank farm", "Criticality: medium", " JST":
        assert line in raised.get_content()

    assert sorted(posts) == ["/tanks", "/teams"]
    assert [(post["event"], post["alarm"]["kind"], post["alarm"]["area"]) for post in posts["/tanks"]] == [
        ("raised", "failure", "Tank farm"),
        ("cleared", "failure", "Tank farm"),
    ]
    post = posts["/teams"][0]
    [attachment] = post["attachments"]
    assert (post["type"], attachment["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    assert attachment["content"]["body"][1]["inlines"][0]["text"].startswith(f"{tag} has failed")


# aiosmtpd cannot tell that a connection began with TLS, and warns of a sign-in without it.
@pytest.mark.filterwarnings("ignore:Requiring AUTH while not requiring TLS", "ignore:Session.login_data")
def test_tls_and_sign_in_work_and_each_mistake_is_named_without_a_secret(tmp_path, certificate):
    ca, context = certificate
    account = {"to": "shift@plant.test", "username": "gw@plant.test", "password": PASSWORD}
    with (
        mail_server(tls_context=context, require_starttls=True, auth_required=True) as starttls,
        mail_server(context, auth_required=True, auth_require_tls=False, auth_exclude_mechanism=["PLAIN"]) as implicit,
        mail_server(auth_require_tls=False) as plain,
        web_server() as (url, _),
    ):
        submission = f"smtp://127.0.0.1:{starttls.port}"
        tables = {
            "starttls": (None, submission, {**account, "ca": ca}),
            "implicit": (None, f"smtps://127.0.0.1:{implicit.port}", {**account, "ca": ca}),
            "untrusted": ("its certificate is refused", submission, account),
            "misnamed": ("its certificate is refused", f"smtp://localhost:{starttls.port}", {**account, "ca": ca}),
            "wrong": ("refused the sign-in with code 535", submission, {**account, "password": "s3cret", "ca": ca}),
            "anonymous": ("refused the sender", submission, {"to": "shift@plant.test", "ca": ca}),
            "unencrypted": ("does not offer STARTTLS", f"smtp://127.0.0.1:{plain.port}", account),
            "no-tls": ("does not speak TLS", f"smtps://127.0.0.1:{plain.port}", account),
            "one-gone": (
                "gone@plant.test: 550 no such user; the other recipients got",
                f"smtp://127.0.0.1:{plain.port}",
                {"to": ["gone@plant.test", "shift@plant.test"], "from": "gw@plant.test"},
            ),
            "hook": ("status 404", f"{url}/missing/s3cret?sig=s3cret", {"token": "s3cret"}),
        }
        config = "".join(table(name, address, **keys) for name, (_, address, keys) in tables.items())
        with Gateway(tmp_path, "run", config=config) as gateway:
            as_admin(gateway)
            results = {name: gateway.rest(f"notifications/{name}/test", {}) for name in tables}
            for name, (cause, _, _) in tables.items():
                assert results[name]["delivered"] == (cause is None), results[name]
                assert cause is None or cause in results[name]["error"], name

            def trail():
                events = gateway.rest("events?kind=notification_tested")["items"]
                return len(events) == len(tables) and events

            shown = [results, eventually(trail), gateway.rest("notifications")]
            checked = subprocess.run(
                [BINARY, "check", "--config", gateway.config], capture_output=True, text=True, check=True
            )
            shown = json.dumps(shown, ensure_ascii=False) + gateway.log() + checked.stdout
            assert "s3cret" not in shown and PASSWORD not in shown

    assert starttls.sessions == implicit.sessions == [(True, True, "gw@plant.test", ["shift@plant.test"])]
    assert "chief sent this message as a test" in implicit.messages[0].get_content()
    assert (plain.sign_ins, plain.sessions) == (0, [(False, False, "gw@plant.test", ["shift@plant.test"])])


def test_a_flood_that_waits_survives_a_restart_and_arrives_as_one_summary(tmp_path):
    with mail_server() as mailbox:
        mailbox.is_down = True
        notify = table("mail", f"smtp://127.0.0.1:{mailbox.port}", to="shift@plant.test")
        channels = "".join(f'[[channel]]\nname = "c{number}"\nport = "{tmp_path}/{number}"\n' for number in range(12))
        with Gateway(tmp_path, "run", config=notify + channels) as gateway:
            as_admin(gateway)
            eventually(lambda: (found := destination(gateway, "mail"))["waiting"] == 12 and found["error"])
            assert "451 try again later" in gateway.log()
            gateway.stop()
            # Without the channels their alarms clear, so only the stored changes can tell of them.
            gateway.config.write_text(notify)
            gateway.start()
            eventually(lambda: destination(gateway, "mail")["waiting"] == 24)
            mailbox.is_down = False
            eventually(lambda: destination(gateway, "mail")["last_sent"])
            assert not [alarm for alarm in gateway.rest("alarms")["items"] if alarm["active"]]

            gateway.config.write_text(notify.replace('"mail"', '"renamed"'))
            assert gateway.rest("reload", {})["changed"] == ["notify"]
            eventually(lambda: gateway.rest("notifications")["items"][0]["name"] == "renamed")
    [summary] = mailbox.messages
    assert summary["Subject"].endswith("] Summary of alarms: 12 raised and cleared")
    assert summary.get_content().count("is down") == 12
