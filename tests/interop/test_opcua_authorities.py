"""Certificates from a plant's authority, as asyncua and open62541 present them."""

import asyncio
import shutil

import open62541_client
import pytest
from asyncua import ua
from asyncua.crypto import security_policies
from cryptography.hazmat.primitives.serialization import Encoding
from harness import Gateway, eventually
from opcua_client import asynchronous, connect, refusal, status_of
from plant_pki import Holder

PRODUCT_NAME = f"i={ua.ObjectIds.Server_ServerStatus_BuildInfo_ProductName}"
REFUSED = "BadSecurityChecksFailed"


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return Holder.make(tmp_path_factory.mktemp("pki"), "PlantCA", authority=True)


@pytest.fixture(scope="module")
def site(root):
    return root.issue("SiteCA", authority=True)


def install(holder, folder):
    (folder / "data/opcua").mkdir(parents=True)
    shutil.copy(holder.chain_file, folder / "data/opcua/certificate.der")
    shutil.copy(holder.key_file, folder / "data/opcua/key.pem")
    return Gateway(folder, "run", config=f'data_dir = "{folder / "data"}"\n')


@pytest.fixture(scope="module")
def gateway(root, tmp_path_factory):
    """A gateway that trusts the root, and whose own certificate has a chain."""
    with install(root.issue("gateway"), tmp_path_factory.mktemp("gateway")) as gateway:
        assert "authority" in gateway.command("certificates", "trust", str(root.file))
        yield gateway


async def client_of(gateway, holder, with_chain=True, uri=None):
    client = connect(gateway)
    client.application_uri = uri or holder.uri
    chain = [issuer.file for issuer in holder.issuers()] if with_chain else []
    policy = security_policies.SecurityPolicyBasic256Sha256
    await client.set_security(policy, holder.file, holder.key_file, certificate_chain=chain)
    return client


def with_asyncua(gateway, holder, **options):
    async def attempt():
        async with await client_of(gateway, holder, **options) as client:
            await client.open_secure_channel(renew=True)
            assert await client.get_node(PRODUCT_NAME).read_value() == "hartgate"

    return asyncio.run(status_of(attempt()))


def with_open62541(gateway, holder, policy="Basic256Sha256"):
    *intermediates, root = holder.issuers()
    # open62541 sends only the first certificate of the chain that it is given.
    for intermediate in intermediates:
        gateway.command("certificates", "trust", "--issuer", str(intermediate.file))
    security = [holder.chain_file, holder.key_file, holder.uri, policy, root.file, root.revoke()]
    found = open62541_client.run(gateway.url("OPC UA"), PRODUCT_NAME, *security)
    return "Good" if found == {"value": "hartgate"} else ua.StatusCode(int(found["error"])).name


STACKS = pytest.mark.parametrize("attempt", [with_asyncua, with_open62541])


@STACKS
def test_a_client_with_a_chain_connects(gateway, root, attempt):
    unit = root.issue(f"ChainCA-{attempt.__name__}", authority=True)
    assert attempt(gateway, unit.issue("scada")) == "Good"


@pytest.mark.parametrize("policy", ["Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"])
def test_open62541_connects_with_the_other_policies(gateway, site, policy):
    assert with_open62541(gateway, site.issue("scada"), policy) == "Good"


@STACKS
def test_an_expired_client_is_refused_with_the_cause(gateway, site, attempt):
    expired = site.issue("old", days=-1)
    assert attempt(gateway, expired) == REFUSED
    assert refusal(gateway, expired.thumbprint)["message"].endswith("has expired")


@STACKS
def test_a_revoked_client_is_refused_with_the_cause(gateway, root, attempt):
    unit = root.issue(f"UnitCA-{attempt.__name__}", authority=True)
    stolen = unit.issue("stolen")
    gateway.command("certificates", "add-crl", str(unit.revoke(stolen, encoding=Encoding.PEM)))
    assert attempt(gateway, stolen) == REFUSED
    assert f'revoked by "{unit.name}"' in refusal(gateway, stolen.thumbprint)["message"]
    assert attempt(gateway, unit.issue("kept")) == "Good"


def test_an_intermediate_that_the_client_does_not_send_must_be_known(gateway, root):
    unit = root.issue("SilentCA", authority=True)
    client = unit.issue("terse")
    assert with_asyncua(gateway, client, with_chain=False) == REFUSED
    assert 'its issuer "SilentCA"' in refusal(gateway, client.thumbprint)["message"]
    gateway.command("certificates", "trust", "--issuer", str(unit.file))
    assert with_asyncua(gateway, client, with_chain=False) == "Good"
    assert client.thumbprint not in gateway.command("certificates", "list")


def test_only_an_authority_can_vouch_for_a_client(gateway, site, tmp_path):
    namesake = Holder.make(tmp_path, "PlantCA", authority=True)
    assert with_asyncua(gateway, namesake.issue("outsider")) == REFUSED
    assert with_asyncua(gateway, site.issue("parent").issue("child")) == REFUSED
    gateway.command("certificates", "trust", "--issuer", str(namesake.file))
    assert with_asyncua(gateway, namesake.issue("outsider")) == REFUSED


def test_a_client_that_is_trusted_by_itself_may_send_a_chain_and_can_be_revoked(gateway, tmp_path):
    vendor = Holder.make(tmp_path, "VendorCA", authority=True)
    client = vendor.issue("tool")
    gateway.command("certificates", "trust", str(client.chain_file))
    assert with_asyncua(gateway, client) == "Good"
    assert with_asyncua(gateway, vendor.issue("sibling")) == REFUSED
    gateway.command("certificates", "add-crl", str(vendor.revoke(client)))
    assert with_asyncua(gateway, client, with_chain=False) == REFUSED


def test_an_expired_list_refuses_until_a_new_one_is_added(gateway, root):
    unit = root.issue("LateCA", authority=True)
    client = unit.issue("waiting")
    gateway.command("certificates", "add-crl", str(unit.revoke(days=-1)))
    assert with_asyncua(gateway, client) == REFUSED
    assert "newer revocation list" in refusal(gateway, client.thumbprint)["message"]
    gateway.command("certificates", "add-crl", str(unit.revoke()))
    assert with_asyncua(gateway, client) == "Good"
    assert gateway.command("certificates", "list").count("LateCA") == 1


def test_the_application_uri_must_be_the_certificates(gateway, site):
    assert with_asyncua(gateway, site.issue("named"), uri="urn:other") == "BadCertificateUriInvalid"
    assert "urn:interop:named" in refusal(gateway, "urn:other")["message"]


@asynchronous
async def test_revoking_an_intermediate_ends_the_sessions_of_its_clients(gateway, root):
    unit = root.issue("LostCA", authority=True)
    holder = unit.issue("running")
    client = await client_of(gateway, holder)
    await client.connect()
    gateway.command("certificates", "add-crl", str(root.revoke(unit)))
    with pytest.raises((ua.UaStatusCodeError, ConnectionError)):
        async with asyncio.timeout(90):
            while await client.nodes.server_state.read_value() == 0:
                await asyncio.sleep(0.1)
    client.disconnect_socket()
    assert "an issuer that has been revoked" in refusal(gateway, holder.thumbprint)["message"]


@asynchronous
async def test_the_server_sends_its_chain_and_has_an_alarm_when_its_certificate_has_expired(site, tmp_path):
    own = site.issue("lapsed", days=-1)
    with install(own, tmp_path) as gateway:
        endpoints = await connect(gateway).connect_and_get_server_endpoints()
        assert endpoints[0].ServerCertificate == own.chain_file.read_bytes()
        eventually(lambda: len(gateway.rest("alarms")["items"]) == 2)
        messages = {alarm["kind"]: alarm["message"] for alarm in gateway.rest("alarms")["items"]}
        assert "certificate has expired" in messages["connection_down"]
        assert "(opcua.certificate) expired on" in messages["certificate_expiring"]
