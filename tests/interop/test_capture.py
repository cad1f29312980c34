"""A channel's trace, as Wireshark reads it."""

import json
import subprocess
import urllib.request

from harness import BINARY, Gateway, eventually

JOIN_KEY = "a5" * 16


def tshark(file, *arguments):
    command = ["tshark", "-o", "ip.check_checksum:TRUE", "-r", file, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_tshark_decodes_the_downloaded_trace_and_finds_no_join_key(tmp_path):
    simulator = [BINARY, "sim", "--baud", "9600", "--revision", "7"]
    with subprocess.Popen(simulator, stdout=subprocess.PIPE, text=True) as loop:
        try:
            channel = f'name = "loop1"\nport = "{loop.stdout.readline().strip()}"\nbaud = 9600\nframe_gap = "400ms"'
            config = f'[[channel]]\n{channel}\npoll_addresses = "0-1"'
            with Gateway(tmp_path, "run", "--anonymous", "engineer", config=config) as gateway:
                device = gateway.device(eventually(lambda: gateway.rest("devices")["items"])[0]["id"])
                eventually(lambda: gateway.rest("channels")["items"][0]["searching"] is None, "the search ends")
                gateway.rest(f"devices/{device['id']}/commands", {"command": 768, "data": JOIN_KEY})
                with urllib.request.urlopen(f"{gateway.url('REST')}/api/v1/channels/loop1/trace.pcapng") as reply:
                    capture = reply.read()
        finally:
            loop.terminate()
    file = tmp_path / "loop1.pcapng"
    file.write_bytes(capture)
    assert bytes.fromhex(JOIN_KEY) not in capture

    shown = tshark(file, "-V")
    packets = [packet["_source"]["layers"] for packet in json.loads(tshark(file, "-T", "json"))]
    assert shown.count("\nHART_IP Protocol") == len(packets) > 20
    assert "Malformed" not in shown and shown.count("[Header checksum status: Good]") == len(packets)
    for text in (f"Tag: {device['tag']}", "SIMULATED INSTRUMENT", "There was no reply.", "The data is withheld"):
        assert text in shown

    fields = ["-e", "hart_ip.message_type", "-e", "hart_ip.transaction_id", "-e", "hart_ip.pt.command"]
    rows = [line.split("\t") for line in tshark(file, "-T", "fields", *fields).splitlines()]
    requests = {sequence: command for kind, sequence, command in rows if kind == "0"}
    replies = {sequence: command for kind, sequence, command in rows if kind == "1"}
    assert replies and replies.items() <= requests.items()
