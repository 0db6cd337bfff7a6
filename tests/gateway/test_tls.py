import ssl
import subprocess
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from testbed.rig import Subscriber, cli, wait_for

PASSWORD = "correct-horse-battery"


def certify(folder, name, subject):
    """A self-signed certificate and its key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    title = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    certificate = (
        x509.CertificateBuilder(title, title, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
        .add_extension(x509.SubjectAlternativeName([subject]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / f"{name}.crt").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))


@pytest.fixture
def secure(site):
    """Restarts the broker with a certificate and a password, and returns a matching [mqtt] table."""
    folder = site.folder
    for name in ("right", "other", "client"):
        certify(folder, name, x509.IPAddress(ip_address("127.0.0.1")))
    certify(folder, "misnamed", x509.DNSName("broker.invalid"))
    subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "users", "T07", PASSWORD], check=True)
    (folder / "password").write_text(f"\ufeff{PASSWORD}\r\n")

    def serve(name):
        site.broker.stop()
        site.broker.start(
            f"certfile {folder}/{name}.crt\nkeyfile {folder}/{name}.key\ncafile {folder}/client.crt\n"
            f"require_certificate true\npassword_file {folder}/users"
        )
        login = {"username": "T07", "password_file": "password", "cert_file": "client.crt", "key_file": "client.key"}
        return {"url": site.broker.url.replace("mqtt:", "mqtts:"), "ca_file": f"{name}.crt", **login}

    return serve


def test_no_secret_reaches_a_log_or_a_topic(site, secure):
    def log_in(client):
        context = ssl.create_default_context(cafile=site.folder / "right.crt")
        context.load_cert_chain(site.folder / "client.crt", site.folder / "client.key")
        client.tls_set_context(context)
        client.username_pw_set("T07", PASSWORD)

    site.configure(mqtt=secure("right"))
    site.listener = Subscriber(site.broker, prepare=log_in)
    site.start()
    site.play(3, "outer")
    site.ask({"revision": 1, "patch": {"mqtt": {"password_file": None}}})
    site.ask({"revision": 1, "patch": {"alarms": "none"}})
    watched = cli("watch", "--config", site.config, "--once")
    assert "outer-race" in watched.stdout
    site.stop()
    written = [site.agent.log, watched.stdout, watched.stderr, *(m.payload.decode() for m in site.listener.messages)]
    written += [path.read_text("latin-1") for path in site.state.glob("state.*")]
    for secret in (PASSWORD, (site.folder / "client.key").read_text().split("\n")[2]):
        assert not any(secret in text for text in written)


@pytest.mark.parametrize(("served", "trusted"), [("right", "other"), ("misnamed", "misnamed")])
def test_a_wrong_server_certificate_is_refused(site, secure, served, trusted):
    site.configure(mqtt=secure(served) | {"ca_file": f"{trusted}.crt"})
    agent = site.launch()
    wait_for(lambda: "certificate of mqtts://127.0.0.1" in agent.log, "the refusal")
    assert "nacellewatch-T07" not in (site.broker.folder / "log").read_text()
    assert agent.process.poll() is None


def test_a_wrong_password_is_named_but_not_shown(site, secure):
    site.configure(mqtt=secure("right"))
    (site.folder / "password").write_text("wrong-horse")
    agent = site.launch()
    wait_for(lambda: "Not authorized" in agent.log, "the refusal")
    assert "horse" not in agent.log
