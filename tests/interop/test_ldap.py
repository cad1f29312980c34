"""Sign-in against Debian's slapd, over REST and OPC UA."""

import asyncio
import signal
import subprocess

import pytest
from harness import BINARY, Gateway, eventually
from opcua_client import PASSWORD as LOCAL_PASSWORD
from opcua_client import add_user, asynchronous, connect, refusal, status_of
from rsyslog import Rsyslog
from slapd import PASSWORD, Slapd, group_dn, make_certificate, person_dn


@pytest.fixture(scope="module")
def slapd(tmp_path_factory):
    with Slapd(tmp_path_factory.mktemp("ldap") / "slapd") as server:
        yield server


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, slapd):
    with Gateway(tmp_path_factory.mktemp("gateway"), "run", config=slapd.table()) as running:
        yield running


@pytest.fixture
def channel():
    """The table of a fast loop with LT-101."""
    with subprocess.Popen([BINARY, "sim", "--baud", "9600"], stdout=subprocess.PIPE, text=True) as loop:
        port = loop.stdout.readline().strip()
        yield f'[[channel]]\nname = "loop1"\nport = "{port}"\nbaud = 9600\nframe_gap = "1s"\npoll_addresses = 0\n'
        loop.terminate()


def sign_in(gateway, name, password=PASSWORD):
    return gateway.rest("session", {"name": name, "password": password})


def as_bearer(gateway, session, *request):
    gateway.token = session["token"]
    try:
        return gateway.rest(*request)
    finally:
        gateway.token = None


def has_ended(gateway, session):
    return as_bearer(gateway, session, "session").get("status") == 401


def reload(gateway, config):
    count = gateway.log().count("was reloaded")
    gateway.config.write_text(config)
    gateway.process.send_signal(signal.SIGHUP)
    eventually(lambda: gateway.log().count("was reloaded") > count, "the reload")


def alarm(gateway, words, active=True):
    def find():
        return [one for one in gateway.rest("alarms")["items"] if words in one["message"] and one["active"] == active]

    return eventually(find, f"an alarm with {words!r}")


def test_groups_give_roles_and_the_name_is_the_directorys(slapd, gateway):
    slapd.add_person("Ann", "viewer", "engineer")
    slapd.add_person("olga", "operator")
    slapd.add_person("chief (day)*", "admin", attribute="sAMAccountName")
    for typed, name, role in [
        ("ANN", "Ann", "engineer"),
        (" PLANT\\ann", "Ann", "engineer"),
        ("olga", "olga", "operator"),
        ("chief (day)*", "chief (day)*", "admin"),
    ]:
        session = sign_in(gateway, typed)
        assert as_bearer(gateway, session, "session") == {"name": name, "role": role}
    assert as_bearer(gateway, session, "users") == {"items": []}
    as_bearer(gateway, session, "session", None, "DELETE")
    assert has_ended(gateway, session)
    event = eventually(lambda: gateway.rest("events?kind=signed_in&actor=olga")["items"])[0]
    assert event["details"]["entry"] == person_dn("olga")
    change = {"name": "olga", "password": PASSWORD, "new_password": "another password"}
    assert "change it there" in gateway.rest("password", change)["detail"]
    assert PASSWORD not in gateway.log() + gateway.command("check")


def test_there_is_no_link_to_a_first_admin(gateway):
    assert "/#/setup" not in gateway.log()
    assert gateway.rest("setup") == {"needs_first_admin": False, "directory": True, "min_password_length": 8}


def test_bad_input_signs_nobody_in(slapd, gateway):
    slapd.add_person("target", "admin")
    slapd.add_person("outsider")
    for password in ["", "\0", "wrong"]:
        assert sign_in(gateway, "target", password)["status"] == 401
    for name in ["targ*", "x)(uid=target", "target)(|(uid=*", "target\0", "", "outsider"]:
        assert sign_in(gateway, name)["status"] == 401, name
    assert "(uid=targ\\2A)" in slapd.log(), "the star reached the server as text"
    refusal(gateway, "outsider was refused: the account is in no group")
    assert f'BIND dn="{person_dn("outsider")}"' not in slapd.log()
    assert sign_in(gateway, "target")["role"] == "admin"


def test_a_local_account_keeps_its_name(slapd, gateway):
    slapd.add_person("twin", "admin")
    slapd.add_person("script", "admin")
    earlier = sign_in(gateway, "twin")
    add_user(gateway, "Twin", "viewer")
    gateway.command("token", "add", "script", "--role", "viewer")
    eventually(lambda: has_ended(gateway, earlier), "the directory user's session ends")
    assert [sign_in(gateway, name)["status"] for name in ["twin", "PLANT\\twin", "script"]] == [401] * 3
    assert sign_in(gateway, "twin", LOCAL_PASSWORD)["role"] == "viewer"


def test_a_session_ends_with_the_account_or_its_group(slapd, gateway):
    names = ["removed", "demoted", "disabled", "expired", "stays"]
    for name in names:
        slapd.add_person(name, "viewer", "engineer")
    sessions = {name: sign_in(gateway, name) for name in names}
    slapd.set_value(person_dn("stays"), "add", "userAccountControl", "512")
    slapd.set_value(person_dn("stays"), "add", "accountExpires", "9223372036854775807")
    slapd.change(person_dn("removed"), "changetype: delete")
    slapd.set_value(group_dn("engineer"), "delete", "member", person_dn("demoted"))
    slapd.set_value(person_dn("disabled"), "add", "userAccountControl", "514")
    slapd.set_value(person_dn("expired"), "add", "accountExpires", "130000000000000000")
    eventually(lambda: all(has_ended(gateway, sessions[name]) for name in names[:-1]), "the sessions end")
    assert not has_ended(gateway, sessions["stays"])
    assert [sign_in(gateway, name).get("role") for name in names] == [None, "viewer", None, None, "engineer"]
    eventually(lambda: "demoted was signed out: the account's groups" in str(gateway.rest("events?kind=signed_out")))


@asynchronous
async def test_an_opc_ua_session_has_the_same_users_and_ends_with_them(slapd, gateway):
    def client(password):
        made = connect(gateway)
        made.set_user("scada")
        made.set_password(password)
        return made

    slapd.add_person("scada", "engineer")
    assert await status_of(client("wrong").connect()) == "BadUserAccessDenied"
    session = client(PASSWORD)
    await session.connect()
    try:
        clock = session.get_node("i=2258")
        assert await status_of(clock.read_value()) == "Good"
        event = eventually(lambda: gateway.rest("events?kind=signed_in&actor=scada")["items"])[0]
        assert event["source"].startswith("opcua 127.0.0.1:") and event["message"].endswith("as engineer")
        slapd.change(person_dn("scada"), "changetype: delete")
        async with asyncio.timeout(90):
            while (status := await status_of(clock.read_value())) == "Good":
                await asyncio.sleep(0.1)
        assert status == "BadSessionIdInvalid"
    finally:
        session.disconnect_socket()


def test_local_accounts_work_while_the_directory_is_away(tmp_path):
    with Slapd(tmp_path / "slapd") as slapd, Gateway(tmp_path, "run", config=slapd.table()) as gateway:
        slapd.add_person("ann", "engineer")
        add_user(gateway, "chief", "admin")
        session = sign_in(gateway, "ann")
        slapd.stop()
        alarm(gateway, "cannot be used")
        assert not has_ended(gateway, session)
        assert sign_in(gateway, "ann")["status"] == 503
        gateway.restart()
        assert has_ended(gateway, session)
        assert sign_in(gateway, "chief", LOCAL_PASSWORD)["role"] == "admin"
        slapd.start()
        alarm(gateway, "cannot be used", active=False)

        session = sign_in(gateway, "ann")
        reload(gateway, "read_only = true\n" + slapd.table())
        assert not has_ended(gateway, session), "a reload of something else keeps it"
        reload(gateway, "")
        assert has_ended(gateway, session) and sign_in(gateway, "ann")["status"] == 401


def test_no_password_is_sent_without_tls_to_a_trusted_server(tmp_path, slapd):
    slapd.add_person("careful", "viewer")
    with Gateway(tmp_path, "run", config=slapd.table(url=slapd.plain_url)) as gateway:
        assert sign_in(gateway, "careful")["role"] == "viewer"
        assert "STARTTLS" in slapd.log()
        reload(gateway, slapd.table(ca=str(make_certificate(tmp_path, "stranger"))))
        alarm(gateway, "its certificate is refused")
        assert sign_in(gateway, "careful")["status"] == 503
        reload(gateway, slapd.table(password="wrong"))
        alarm(gateway, "refuses the gateway's username and password")
        reload(gateway, slapd.table(url=slapd.url.replace("127.0.0.1", "localhost")))
        alarm(gateway, "its certificate is refused")
        with Slapd(tmp_path / "plain", tls=False) as plain:
            reload(gateway, plain.table())
            alarm(gateway, plain.url)
            assert sign_in(gateway, "careful")["status"] == 503
            assert f'BIND dn="{person_dn("gateway")}"' not in plain.log()


def test_a_directory_users_write_reaches_rsyslog_with_their_name_and_address(tmp_path, slapd, channel):
    slapd.add_person("Erika", "engineer")
    with (
        Rsyslog(tmp_path) as collector,
        Gateway(tmp_path, "run", config=collector.config + slapd.table() + channel) as gateway,
    ):
        device = gateway.device("LT-101")["id"]
        gateway.token = sign_in(gateway, "PLANT\\erika")["token"]
        assert gateway.rest(f"devices/{device}", {"message": "FROM LDAP"}, "PATCH")["message"] == "FROM LDAP"
        write = collector.wait_for(kind="outcome", actor="Erika").fields
        assert (write["outcome"], write["device"], write["details.changes.0.new"]) == ("done", device, "FROM LDAP")
        assert write["source"].startswith("rest 127.0.0.1:")
        assert collector.wait_for(kind="signed_in", actor="Erika").fields["details.entry"] == person_dn("Erika")
        assert PASSWORD not in collector.output.read_text()


def test_the_link_to_the_first_admin_does_not_reach_rsyslog(tmp_path):
    with Rsyslog(tmp_path) as collector, Gateway(tmp_path, "run", config=collector.config) as gateway:
        code = gateway.log().split("/#/setup?code=")[1].split()[0]
        assert gateway.rest("setup", {"code": code, "name": "chief", "password": LOCAL_PASSWORD})["role"] == "admin"
        collector.wait_for(kind="access_changed", actor="chief")
        assert code not in collector.output.read_text()
