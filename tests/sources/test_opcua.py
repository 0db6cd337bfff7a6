"""What is particular to the OPC UA driver, against asyncua's own server."""

import asyncio
import sys

import numpy as np
import pytest
from asyncua import ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from cryptography.x509.oid import ExtendedKeyUsageOID

from nacellewatch.core.errors import InputError
from nacellewatch.sources.base import LibraryMissingError, OpenError
from nacellewatch.sources.opcua.driver import OpcUaSource
from tests.sources.devices import read_scans
from tests.sources.servers import OpcUa

TABLE = {"driver": "opcua", "url": "opc.tcp://127.0.0.1:4840", "tags": {"a": {"node": "ns=2;s=a"}}}


def certificate(folder, name):
    files, uses = (folder / f"{name}.der", folder / f"{name}.pem"), [ExtendedKeyUsageOID.CLIENT_AUTH]
    asyncio.run(setup_self_signed_certificate(files[1], files[0], f"urn:{name}", "localhost", uses, {}))
    return files


def test_bad_quality_and_other_types_are_missing_and_named(plug, source_for):
    def reading(value, status="Good"):
        return ua.DataValue(ua.Variant(value), ua.StatusCode(getattr(ua.StatusCodes, status)))

    others = {"watts": reading(1500), "flag": reading(True), "text": reading("12"), "row": reading([1.0, 2.0])}
    others |= {"bad": reading(5.0, "BadSensorFailure"), "unsure": reading(5.0, "UncertainLastUsableValue")}
    tags = {name: {"node": f"ns=2;s={name}"} for name in (*others, "absent")}
    tags["watts"] |= {"scale": 0.001, "unit": "kW"}
    source = source_for(plug(OpcUa, others=others), tags=tags, channels=list(tags))
    source.open()
    block = read_scans(source, 1)[0]
    np.testing.assert_array_equal(block.samples[:, 0], [1.5, 1, *[np.nan] * 5])
    assert block.unit("watts") == "kW"
    for words in ("bad: BadSensorFailure", "unsure: Uncertain", "text: not a single", "absent: BadNodeIdUnknown"):
        assert words in source.warning


def test_certificates_and_a_login_come_from_files(plug, source_for, tmp_path):
    server, own, stranger = (certificate(tmp_path, name) for name in ("server", "gateway", "stranger"))
    device = plug(OpcUa, login=("monitor", "s3cret"), certificate=server)
    (tmp_path / "right").write_text("s3cret\r\n")
    (tmp_path / "wrong").write_text("guess")
    keys = {"cert_file": own[0], "key_file": own[1], "server_cert_file": server[0], "timeout_s": 2}
    keys |= {"username": "monitor", "password_file": "right"}
    source = source_for(device, **keys)
    source.open()
    assert np.isfinite(read_scans(source, 1)[0].samples).all()
    for change, words in (
        ({"password_file": "wrong"}, "BadUserAccessDenied"),
        ({"password_file": "absent"}, "absent: cannot read the password"),
        ({"server_cert_file": stranger[0]}, "server_cert_file"),
        ({"cert_file": own[1]}, "should be a certificate"),
        ({"tags": {"a": {"node": "nsu=urn:other;i=1"}}, "channels": ["a"]}, "it has: .*urn:turbine"),
    ):
        with pytest.raises(OpenError, match=words):
            source_for(device, **keys | change).open()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"url": "http://plc:4840"}, "opc.tcp://HOST"),
        ({"url": "opc.tcp://me:s3cret@plc:4840"}, "password_file"),
        ({"username": "me"}, "both username and password_file"),
        ({"cert_file": "a.pem"}, "server_cert_file"),
        ({"tags": {"a": {"node": "Generator.Speed"}}}, "ns=2;s=Name"),
    ],
)
def test_mistakes_in_the_config_are_named(configure, change, words):
    with pytest.raises(InputError, match=words) as caught:
        configure(TABLE | change)
    assert "s3cret" not in str(caught.value)


def test_without_the_extra_it_says_how_to_install_it(configure, monkeypatch):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    with pytest.raises(LibraryMissingError, match=r"\[opcua\]"):
        OpcUaSource(configure(TABLE)).open()
