from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from drivers.context import OpcUaSettings
from drivers.opcua.address import format_node, parse_node
from drivers.opcua.certificates import SecurityError, create_certificate, distrust, load_identity, read_secret


def issue(name, by=None, authority=False, uri=None, days=1):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    issuer, signer = (by[0].subject, by[1]) if by else (subject, key)
    builder = x509.CertificateBuilder(issuer, subject, key.public_key(), 1)
    builder = builder.not_valid_before(now - timedelta(9)).not_valid_after(now + timedelta(days))
    builder = builder.add_extension(x509.BasicConstraints(authority, None), True)
    if uri:
        builder = builder.add_extension(
            x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri)]), False
        )
    return builder.sign(signer, hashes.SHA256()), key


def test_the_trust_list(tmp_path):
    authority, pinned, old = (
        issue("ca", authority=True),
        issue("plc", authority=True, uri="urn:a"),
        issue("old", days=-1),
    )
    assert "not trusted" in distrust(pinned[0], tmp_path / "absent")
    for index, (certificate, _) in enumerate((authority, pinned, old)):
        (tmp_path / f"{index}.pem").write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
    (tmp_path / "notes.txt").write_text("not a certificate")
    assert distrust(pinned[0], tmp_path) is None
    assert distrust(issue("server", authority)[0], tmp_path) is None
    assert "expired" in distrust(old[0], tmp_path)
    for stranger in (issue("plc"), issue("server", issue("ca", authority=True)), issue("server", pinned)):
        assert "not trusted" in distrust(stranger[0], tmp_path)


def test_a_key_of_another_certificate_is_named(tmp_path):
    for name in "ab":
        create_certificate(
            tmp_path / f"{name}.pem", tmp_path / f"{name}.key", application_uri="urn:x", name=name
        )
    assert (
        load_identity(OpcUaSettings(certificate=tmp_path / "a.pem", private_key=tmp_path / "a.key")).uri
        == "urn:x"
    )
    with pytest.raises(SecurityError, match=r"b\.key is not the RSA key of .*a\.pem"):
        load_identity(OpcUaSettings(certificate=tmp_path / "a.pem", private_key=tmp_path / "b.key"))


def test_a_systemd_credential_stands_in_for_an_unset_variable(tmp_path, monkeypatch):
    (tmp_path / "secret_PLC_PASSWORD").write_text(" from systemd \n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert read_secret(None, "PLC_PASSWORD") == " from systemd "
    monkeypatch.setenv("PLC_PASSWORD", "from the shell")
    assert read_secret(None, "PLC_PASSWORD") == "from the shell"


@pytest.mark.parametrize(
    "text",
    [
        "ns=2;i=7",
        'nsu=http://a/b;s="DB 1".x;s=y',
        "nsu=urn:a%3Bb;b=AQI=",
        "ns=1;g=12345678-1234-1234-1234-123456789abc",
    ],
)
def test_node_addresses_come_back(text):
    assert format_node(parse_node(text)) == text


@pytest.mark.parametrize("text", ["Level", "ns=x;s=a", "ns=70000;i=1", "ns=2;i=-1", "ns=2;g=1", "hr:1"])
def test_what_is_no_node_address(text):
    with pytest.raises(ValueError, match="not an OPC UA address"):
        parse_node(text)
