"""The gateway against benches that share no code with it, and a real device's recorded replies."""

import asyncio
import json
import struct
import subprocess
from pathlib import Path

import loopbench
import modulebench
import pytest
from harness import BINARY, Gateway, eventually
from hartip import parse_cmd3, parse_cmd20
from hartwire import READS, Instrument, unwrap
from opcua_client import connect, node, read
from test_hartip import Host, wireshark

RECORDING = Path(loopbench.__file__).parents[1] / "data/instruments/wihartgw.json"
REAL = "264e0000d2"


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    loop = loopbench.Loop([Instrument.load(RECORDING)])
    loopbench.start(loop)
    with Gateway(tmp_path_factory.mktemp("real"), "run", "--serial", loop.port) as gateway:
        gateway.device("wihartgw")
        yield gateway
    assert loop.report()["writes"] == []


def test_curl_reads_the_real_device(real):
    curl = ["curl", "-sSf", "--noproxy", "*", f"{real.url('REST')}/api/v1/devices/{REAL}"]
    device = json.loads(subprocess.run(curl, capture_output=True, check=True).stdout)
    third = device["variables"]["tv"]
    assert (device["long_tag"], device["tag"], third["value"], third["unit"]) == ("wihartgw", None, 32.5, "°C")
    assert (device["health"], third["quality"]) == ("failure", "bad"), "it reports a malfunction"


@pytest.mark.parametrize("protocol", ["tcp", "udp"])
def test_hartip_py_reads_the_real_device_and_tshark_agrees(real, protocol, tmp_path):
    with Host(real, protocol) as host:
        assert parse_cmd20(host.data(20, address=bytes.fromhex(REAL))) == "wihartgw"
        third = parse_cmd3(host.data(3, address=bytes.fromhex(REAL)))["variables"][2]
        assert (third.value, third.unit_code) == (32.5, 32)
    assert "wihartgw" in wireshark(list(host.tap.messages()), protocol, tmp_path)


def test_asyncua_reads_the_real_device(real):
    async def values():
        async with connect(real) as client:
            return (await node(client, REAL).read_browse_name()).Name, (await read(client, REAL, "tv")).Value.Value

    assert asyncio.run(values()) == ("wihartgw", 32.5)


def readings(folder, port):
    """The values that a gateway shows of the real device on this port, and the replies that it passes on."""
    channel = f'[[channel]]\nname = "loop1"\nport = "{port}"\nbaud = 9600\nframe_gap = "1s"\npoll_addresses = 0'
    with Gateway(folder, "run", config=channel) as gateway:
        device = eventually(lambda: (found := gateway.device(REAL))["loop_current_time"] and found)
        replies = {}
        for command in Instrument.load(RECORDING).replies:
            reply = gateway.rest(f"devices/{REAL}/commands", {"command": command})
            replies[command] = (reply["device_status"], bytes.fromhex(reply["data"]))
    shown = {name: (one["value"], one["unit_code"], one["quality"]) for name, one in device["variables"].items()}
    fields = ("id", "tag", "long_tag", "message", "descriptor", "health", "loop_current", "percent_of_range")
    return shown | {field: device[field] for field in fields}, replies


def test_a_recording_of_the_real_device_plays_back_with_the_same_values(tmp_path):
    loop = loopbench.Loop([Instrument.load(RECORDING)], baud=9600)
    loopbench.start(loop)
    file = tmp_path / "recording.json"
    line = ["--poll-addresses", "0", "--baud", "9600", "--frame-gap", "400ms"]
    subprocess.run([BINARY, "record", loop.port, "--output", file, *line], check=True, timeout=300)
    assert loop.report()["writes"] == []
    assert {unwrap(turn.frame)[0] for turn in loop.turns} == READS - {78}, "78 only wraps other commands"

    with subprocess.Popen([BINARY, "sim", "--replay", file], stdout=subprocess.PIPE, text=True) as replay:
        try:
            shown, replies = readings(tmp_path / "replayed", replay.stdout.readline().strip())
        finally:
            replay.terminate()
    assert replies == {command: (208, data) for command, data in Instrument.load(RECORDING).replies.items()}
    assert (shown["tv"][:2], shown["long_tag"]) == ((32.5, 32), "wihartgw")
    assert shown == readings(tmp_path / "original", loop.port)[0]


def test_a_wired_value_arrives_at_the_stand_in_module(tmp_path):
    loop = loopbench.Loop([Instrument.transmitter("LT-101", 7095414)])
    module = modulebench.Module()
    loopbench.start(loop)
    radio = f'[[channel]]\nname = "radio1"\nkind = "m1100s"\nport = "{module.port}"\nrequest_gap = "5ms"\n'
    board = '[channel.board]\ndevice_id = 1\ntag = "RADIO-1"\nvariables = ["LT-101/pv", "LT-101/sv"]'
    with Gateway(tmp_path, "run", "--serial", loop.port, config=radio + board) as gateway:
        module.connect(60)
        module.ask(64519, b"\x04")
        eventually(lambda: module.ask(1)[2] == b"\x2d" + struct.pack(">f", 1.394), "the value arrives")
        for command, data in [(2, b""), (3, b""), (9, bytes(range(4))), (33, bytes(range(4))), (48, b"")]:
            assert module.ask(command, data)[0] == 0
        expected = {"join_state": "operational", "signal_dbm": -61, "network_tag": "NORTH-FIELD"}
        eventually(
            lambda: expected.items() <= (gateway.device("RADIO-1")["wireless"] or {}).items(), "the radio side shows"
        )
