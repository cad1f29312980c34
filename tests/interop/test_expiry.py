"""The alarm and the metric for certificates that will expire."""

import urllib.request

from cryptography.hazmat.primitives.serialization import Encoding
from harness import Gateway, eventually
from plant_pki import Holder


def expiring(gateway):
    alarms = gateway.rest("alarms")["items"]
    return sorted(
        alarm["message"].split(" on ")[0]
        for alarm in alarms
        if alarm["kind"] == "certificate_expiring" and alarm["active"]
    )


def test_each_certificate_in_use_raises_an_alarm_until_its_renewal_is_in_force(tmp_path):
    def write_authority(days):
        authority = Holder.make(tmp_path, "Plant", authority=True, days=days)
        (tmp_path / "ca.pem").write_bytes(authority.certificate.public_bytes(Encoding.PEM))
        return authority

    authority = write_authority(20)
    client = Holder.make(tmp_path, "Historian", days=-1)
    with Gateway(tmp_path, "run", config='[mqtt]\nca = "ca.pem"') as gateway:
        gateway.token = gateway.command("token", "add", "chief", "--role", "admin")
        gateway.command("certificates", "trust", str(client.file))
        gateway.command("certificates", "trust", str(Holder.make(tmp_path, "Far off", days=40).file))
        gateway.rest("reload", method="POST")
        expected = [
            'the certificate "Historian (urn:interop:Historian)" (opcua.client) expired',
            'the certificate "Plant" (mqtt.ca) expires',
        ]
        eventually(lambda: expiring(gateway) == expected, "both alarms are raised")

        def metrics():
            with urllib.request.urlopen(f"{gateway.url('REST')}/metrics") as reply:
                return reply.read().decode()

        expires = int(authority.certificate.not_valid_after_utc.timestamp())
        assert f'certificate_expiry_timestamp_seconds{{use="mqtt.ca",name="Plant"}} {expires}\n' in metrics()
        eventually(lambda: 'use="opcua.client",name="Far off' in metrics(), "the other client is listed")
        assert 'use="opcua.certificate",name="hartgate@' in metrics()

        write_authority(400)
        gateway.command("certificates", "distrust", client.thumbprint)
        gateway.rest("reload", method="POST")
        eventually(lambda: expiring(gateway) == [], "both alarms clear")
