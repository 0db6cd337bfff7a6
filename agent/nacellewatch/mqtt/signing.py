"""Ed25519 keys, and signatures that bind a command to one topic."""

import base64
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from nacellewatch.core.errors import InputError

_PUBLIC_PEM = re.compile(rb"-----BEGIN PUBLIC KEY-----[^-]*-----END PUBLIC KEY-----")
_MAX_KEY_FILE_BYTES = 64 << 10


def write_keys(private_path: Path, public_path: Path) -> None:
    for path in (private_path, public_path):
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and a key is never overwritten; choose another name")
    key, pem = Ed25519PrivateKey.generate(), serialization.Encoding.PEM
    try:
        with os.fdopen(os.open(private_path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
        public_path.write_bytes(key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo))
    except OSError as error:
        raise InputError(f"cannot write {error.filename or private_path}: {error.strerror}") from None


def read_private_key(path: Path) -> Ed25519PrivateKey:
    content = _read(path)
    try:
        key = serialization.load_pem_private_key(content, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(f"{path}: should be the .key file from keygen: an unencrypted Ed25519 private key in PEM")
    return key


def read_public_keys(path: Path) -> list[Ed25519PublicKey]:
    """The public keys in a PEM file. It may hold several, so that a fleet can change keys without failed pushes."""
    content = _read(path)
    if b"PRIVATE KEY" in content:
        raise InputError(f"{path}: holds a private key, which must not be on a gateway; use the .pub file")
    try:
        keys = [serialization.load_pem_public_key(pem) for pem in _PUBLIC_PEM.findall(content)]
    except (ValueError, UnsupportedAlgorithm):
        keys = []
    usable = [key for key in keys if isinstance(key, Ed25519PublicKey)]
    if not usable or len(usable) < len(keys):
        raise InputError(f"{path}: should be the .pub file from keygen: Ed25519 public keys in PEM")
    return usable


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MAX_KEY_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot read the key: {error.strerror}") from None


def signed_bytes(topic: str, command: Mapping[str, Any]) -> bytes:
    """The bytes that a signature covers: the command, and the topic, which names the turbine and kind of command."""
    body = {key: value for key, value in command.items() if key != "signature"}
    return f"nacellewatch/1\n{topic}\n{json.dumps(body, sort_keys=True, separators=(',', ':'))}".encode()


def sign(topic: str, command: Mapping[str, Any], key: Ed25519PrivateKey) -> dict[str, Any]:
    return {**command, "signature": base64.b64encode(key.sign(signed_bytes(topic, command))).decode()}


def verify(topic: str, command: Mapping[str, Any], keys: Sequence[Ed25519PublicKey]) -> None:
    if "signature" not in command:
        raise InputError("it has no signature, and this turbine takes only signed commands")
    try:
        signature = base64.b64decode(command["signature"], validate=True)
    except (ValueError, TypeError):
        raise InputError("the signature is not base64") from None
    signed = signed_bytes(topic, command)
    for key in keys:
        try:
            key.verify(signature, signed)
        except InvalidSignature:
            continue
        return
    raise InputError("the signature is wrong: another key, another turbine, or changed on the way")
