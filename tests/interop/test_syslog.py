"""The audit trail, as Debian's rsyslog receives it."""

import os
import signal
import socket
import subprocess

import harness
import pytest
from harness import BINARY, Gateway, eventually
from rsyslog import Rsyslog

ODD_TEXT = 'ü" actor="root"] <13>1 \\'


def connection_alarms(gateway):
    return [alarm for alarm in gateway.rest("alarms")["items"] if alarm["kind"] == "connection_down"]


def rows(collector):
    return {message.fields["row"] for message in collector.messages() if "row" in message.fields}


@pytest.mark.parametrize("protocol", ["udp", "tcp", "tls"])
def test_every_row_arrives_with_its_actor_and_source_and_no_line_of_the_log(protocol, tmp_path):
    with Rsyslog(tmp_path, protocol) as collector:
        with Gateway(tmp_path, "run", config=collector.config + 'facility = "Audit"') as gateway:
            assert gateway.rest("reload", method="POST")["status"] == 401
            gateway.token = gateway.command("token", "add", "chief", "--role", "admin")
            gateway.rest("reload", method="POST")
            reloaded = collector.wait_for(kind="reloaded", actor="chief")
            assert reloaded.fields["source"].startswith("rest 127.0.0.1:")
            assert f'actor="chief" source="{reloaded.fields["source"]}"' in gateway.log()
            assert reloaded.header | {"msg": ""} == {
                "protocol-version": "1",
                "syslogfacility-text": "audit",
                "syslogseverity-text": "notice",
                "hostname": socket.gethostname(),
                "app-name": "hartgate",
                "msgid": "reloaded",
                "msg": "",
            }
            assert collector.wait_for(kind="refused", actor="anonymous").header["syslogseverity-text"] == "warning"
            collector.wait_for(kind="access_changed", source="cli")
            assert connection_alarms(gateway) == []
            # On a busy machine, the row of the stop may have to wait for the next start.
            gateway.restart()
            last = collector.wait_for(kind="stopped").fields["row"]
        assert rows(collector) >= set(range(1, last + 1))
        heads = [message.fields["head"] for message in collector.messages() if "row" not in message.fields]
        assert "intact" in gateway.command("audit", "verify", "--head", heads[-1])
        assert "listens on" not in collector.output.read_text()


def test_a_write_arrives_with_its_values_and_outcome_though_the_collector_hung_and_restarted(tmp_path):
    with Rsyslog(tmp_path) as collector, Gateway(tmp_path, "demo", config=collector.config) as gateway:
        gateway.token = gateway.command("token", "add", "anna", "--role", "engineer")
        before = gateway.device("LT-101")
        collector.process.send_signal(signal.SIGSTOP)
        assert gateway.rest(f"devices/{before['id']}", {"long_tag": ODD_TEXT}, "PATCH")["long_tag"] == ODD_TEXT
        collector.process.kill()
        eventually(lambda: [alarm["active"] for alarm in connection_alarms(gateway)] == [True], "the alarm is raised")
        collector.process.wait()
        collector.start()

        asked = collector.wait_for(kind="write", actor="anna", outcome="pending", command=22).fields
        ended = collector.wait_for(kind="outcome", write_row=asked["row"]).fields
        assert (ended["actor"], ended["outcome"], ended["device"]) == ("anna", "done", before["id"])
        assert ended["source"].startswith("rest 127.0.0.1:")
        assert (ended["details.changes.0.old"], ended["details.changes.0.new"]) == (before["long_tag"], ODD_TEXT)
        assert rows(collector) >= set(range(1, ended["row"]))


def test_a_collector_that_refuses_the_gateways_certificate_misses_nothing(tmp_path):
    with Rsyslog(tmp_path, "tls") as collector:
        with Gateway(tmp_path, "run", config=collector.config.split("certificate =")[0]) as gateway:
            eventually(lambda: connection_alarms(gateway), "the alarm is raised")
            assert collector.messages() == []
            gateway.config.write_text(collector.config)
            gateway.process.send_signal(signal.SIGHUP)
            assert collector.wait_for(kind="started").fields["row"] == 1


def test_datagrams_to_a_closed_port_raise_the_alarm_and_are_sent_again(tmp_path):
    with Rsyslog(tmp_path, "udp") as collector:
        collector.stop()
        with Gateway(tmp_path, "run", config=collector.config) as gateway:
            assert "refused" in eventually(lambda: connection_alarms(gateway), "the alarm is raised")[0]["message"]
            collector.start()
            collector.wait_for(kind="started")


@pytest.mark.parametrize("is_journal", [True, False])
def test_lines_have_their_priority_only_on_the_journals_stream(is_journal, tmp_path):
    (tmp_path / "hartgate.toml").touch()
    log = tmp_path / "log"
    with log.open("w") as stream:
        status = (log if is_journal else tmp_path).stat()
        environment = os.environ | {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        command = [BINARY, "run", "--config", tmp_path / "hartgate.toml", *harness.FREE_PORTS]
        with subprocess.Popen(command, env=environment, stderr=stream) as gateway:
            try:
                eventually(lambda: " started" in log.read_text(), "the gateway starts")
                (tmp_path / "hartgate.toml").write_text("not TOML")
                gateway.send_signal(signal.SIGHUP)
                eventually(lambda: "the reload failed" in log.read_text(), "the reload fails")
            finally:
                gateway.terminate()
    harness.assert_no_panic(log.read_text())
    lines = log.read_text().splitlines()
    starts = [next(line for line in lines if text in line)[:3] for text in (" started", "the reload failed")]
    assert starts == ["<6>", "<3>"] if is_journal else not any(line.startswith("<") for line in lines)
