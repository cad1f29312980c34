"""The ARM64 build under qemu-user."""

import asyncio
import shutil
import subprocess
from pathlib import Path

import pytest
from harness import BINARY, Gateway, eventually
from hartip import parse_cmd20
from opcua_client import connect, read
from test_hartip import Host
from test_modbus import addresses, good_block, number
from test_modbus import connect as connect_modbus

DEMO_TAGS = {"LT-101", "FT-301", "TT-402", "PT-501"}
EMULATION_TIMEOUT = 600


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("demo"), "demo", "--anonymous", "engineer") as gateway:
        yield gateway


def is_in_range(demo, value):
    limits = demo.device("LT-101")["range"]
    return limits["lower"] < value < limits["upper"]


def test_the_loops_are_read(demo):
    def has_value(tag):
        return demo.rest(f"devices/{tag}").get("variables", {}).get("pv", {}).get("quality") in ("good", "uncertain")

    for tag in DEMO_TAGS:
        eventually(lambda tag=tag: has_value(tag), f"{tag} has a value", EMULATION_TIMEOUT)
    assert {channel["state"] for channel in demo.rest("channels")["items"] if channel["kind"] == "modem"} == {"up"}


def test_hartip_opcua_and_modbus_serve_an_instrument(demo):
    device = demo.device("LT-101")

    async def opcua_value():
        async with connect(demo) as client:
            return (await read(client, device["id"], "pv")).Value.Value

    assert is_in_range(demo, asyncio.run(opcua_value()))
    with connect_modbus(demo) as client:
        assert is_in_range(demo, number(good_block(client, addresses(demo, "LT-101")["pv"])))
    with Host(demo, "tcp") as host:
        assert parse_cmd20(host.data(20, address=bytes.fromhex(device["id"]))) == "LT-101"


def test_a_write_is_carried_out_and_recorded(demo):
    assert demo.rest(f"devices/{demo.device('LT-101')['id']}", {"message": "ON ARM"}, "PATCH")["message"] == "ON ARM"
    assert [write["outcome"] for write in demo.rest("events?kind=write")["items"]] == ["done"]
    assert "intact" in demo.command("audit", "verify")


def test_an_audit_trail_from_an_x86_machine_is_intact(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "release/1cf1fde/data", tmp_path / "data")
    subprocess.run([BINARY, "audit", "verify", "--data-dir", tmp_path / "data"], check=True)
