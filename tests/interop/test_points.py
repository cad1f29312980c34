"""A transmitter is replaced while asyncua, pymodbus and paho-mqtt stay connected, each configured by tag."""

import itertools
import json
import math
import subprocess
import urllib.parse
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from asyncua import ua
from asyncua.sync import Client
from harness import BINARY, Gateway, eventually
from test_modbus import MODBUS, connect, number, register_map
from test_mqtt import Host, Mosquitto, mqtt

TAG = "Kühler 1/PT"
POINT = f"points/{urllib.parse.quote(TAG, safe='')}"


@contextmanager
def transmitter(port, loop):
    """Plugs the instrument of the simulator's nth loop into `port`. Each loop's has another id and tag."""
    arguments = [BINARY, "sim", "--loops", str(loop), "--revision", "7", "--baud", "9600"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as sim:
        try:
            port.unlink(missing_ok=True)
            port.symlink_to([sim.stdout.readline().strip() for _ in range(loop)][-1])
            yield
        finally:
            sim.terminate()


class Changes(list):
    def datachange_notification(self, _node, _value, data):
        self.append(data.monitored_item.Value)


def runs(states):
    return [state for state, _ in itertools.groupby(states)]


def test_clients_follow_a_replacement_with_no_change_on_their_side(tmp_path):
    port = tmp_path / "modem"
    channel = f'[[channel]]\nname = "loop"\nport = "{port}"\nbaud = 9600\nframe_gap = "500ms"\npoll_addresses = "0"\n'
    pin = f'pin = [{{ block = 7, device = "{TAG.upper()}" }}]\n'
    with Mosquitto(tmp_path) as broker, Host(broker) as host:
        config = MODBUS + pin + mqtt(broker, 'format = "json"').replace('primary_host = "scada"\n', "") + channel
        with Gateway(tmp_path, "run", "--anonymous", "engineer", config=config) as gateway:
            with Client(gateway.url("OPC UA"), timeout=60) as scada, connect(gateway) as plc:
                old, new = replace_under(gateway, port, scada, plc, host)
            gateway.rest(f"devices/{old}", method="DELETE")
            gateway.restart()
            trend = gateway.rest(f"{POINT}/history?points=100")["items"]
            assert runs(sample["device"] for sample in trend if sample["quality"] == "good") == [new, old]
            events = gateway.rest(f"events?limit=1000&point={urllib.parse.quote(TAG)}")["items"]
            kinds = {(event["kind"], event["device"]) for event in events}
            assert {("device_appeared", old), ("device_retired", old), ("point_changed", new)} <= kinds
            as_device_variable = gateway.rest(f"{POINT}/history?points=100&variable=dv/0")["items"]
            assert runs(sample["device"] for sample in as_device_variable if sample["quality"] == "good") == [new, old]
            with Client(gateway.url("OPC UA"), timeout=60) as scada:
                point = scada.get_node(f"ns=2;s=point/{TAG}")
                now = datetime.now(UTC)
                past = scada.tloop.post(point.aio_obj.read_event_history(now - timedelta(hours=1), now))
                assert {old, new} <= {event.SourceNode.Identifier for event in past}


def replace_under(gateway, port, scada, plc, host):
    """Replaces the transmitter, checks what each client sees, and returns the ids of the old and the new one."""
    changes = Changes()
    pv = scada.get_node(f"ns=2;s=point/{TAG}/pv")

    def messages():
        return [json.loads(message.payload) for message in host.messages if message.topic.endswith("/Kühler 1%2FPT")]

    def block():
        pinned = plc.read_input_registers(210, count=30).registers
        own = plc.read_input_registers(int(row["address"]), count=30, device_id=int(row["unit_id"])).registers
        return pinned if (pinned[12], pinned[18], pinned[26:29]) == (own[12], own[18], own[26:29]) else None

    def all_see(device, status, condition):
        eventually(lambda: changes and changes[-1].StatusCode.name == status, f"asyncua gets {status}")
        eventually(
            lambda: [(m["id"], m["variables"]["pv"]["condition"]) for m in messages()[-1:]] == [(device, condition)],
            f"the subscriber gets {condition}",
        )
        quality = 192 if condition == "normal" else 0
        registers = eventually(lambda: (found := block()) and found[12] == quality and found, "pymodbus follows")
        assert "".join(f"{word:04x}" for word in registers[26:29]) == "00" + device
        assert math.isnan(number(registers)) == (condition != "normal")

    with transmitter(port, 1):
        first = eventually(lambda: gateway.rest("points")["items"])[0]
        old = first["device"]
        gateway.rest(f"points/{first['tag']}/rename", {"tag": TAG})
        row = eventually(lambda: [row for row in register_map(gateway) if row["point"] == TAG])[0]
        scada.create_subscription(50, changes).subscribe_data_change(pv, queuesize=100)
        all_see(old, "Good", "normal")
    all_see(old, "BadNoCommunication", "no_communication")

    with transmitter(port, 2):
        new = eventually(lambda: (point := gateway.rest(POINT))["state"] == "awaiting_acceptance" and point)["device"]
        all_see(new, "BadOutOfService", "awaiting_acceptance")
        for device in (old, new):
            assert gateway.rest(f"devices/{device}")["id"] == device
        assert gateway.rest(f"devices/{new}/restore", {"from": old, "write": True})["succeeded"]
        gateway.device(new)
        all_see(new, "BadOutOfService", "awaiting_acceptance")

        gateway.rest(f"{POINT}/accept", {})
        all_see(new, "Good", "normal")
        assert runs(change.StatusCode.is_good() for change in changes) == [True, False, True]
        seen = runs((message["id"], message["variables"]["pv"]["quality"]) for message in messages())
        assert seen == [(old, "good"), (old, "bad"), (new, "bad"), (new, "good")]

        # Both instruments have the old one's tag now.
        device_set = scada.get_node("ns=3;i=5001")
        assert device_set.get_child([f"2:{first['tag']}"]).nodeid.Identifier == new
        history = pv.read_raw_history(numvalues=1000, return_bounds=False)
        assert runs(value.StatusCode.is_good() for value in history) == [True, False, True]
        aliases = scada.get_node(ua.ObjectIds.Aliases)
        found = aliases.call_method("0:FindAlias", "kühler%", ua.NodeId(ua.ObjectIds.AliasFor))
        assert [(alias.AliasName.Name, alias.ReferencedNodes[0].Identifier) for alias in found] == [
            (TAG, pv.nodeid.Identifier)
        ]
    return old, new


def test_a_listed_point_can_be_subscribed_to_before_it_has_an_instrument(tmp_path):
    with Gateway(tmp_path, "run", "--anonymous", "engineer") as gateway:
        upload = ["curl", "-sf", "--noproxy", "*", "-T", "-", f"{gateway.url('REST')}/api/v1/instrument-list"]
        subprocess.run(upload, input=f"tag\n{TAG}\n".encode(), capture_output=True, check=True)
        with Client(gateway.url("OPC UA"), timeout=60) as scada:
            (point,) = scada.nodes.objects.get_child("2:Points").get_children()
            assert (point.nodeid.Identifier, point.read_browse_name().Name) == (f"point/{TAG}", TAG)
            assert all(child.nodeid.Identifier.startswith(f"point/{TAG}/") for child in point.get_children())
            changes = Changes()
            scada.create_subscription(50, changes).subscribe_data_change(
                scada.get_node(f"ns=2;s=point/{TAG.lower()}/pv")
            )
            assert eventually(lambda: changes)[0].StatusCode.name == "BadNotConnected"
            (alias,) = scada.get_node(ua.ObjectIds.TagVariables).get_children(refs=ua.ObjectIds.Organizes)
            targets = alias.get_referenced_nodes(ua.ObjectIds.AliasFor)
            assert [target.nodeid.Identifier for target in targets] == [f"point/{TAG}/pv"]
