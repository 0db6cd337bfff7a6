from typing import Self

from pydantic import model_validator

from nacellewatch.config.base import ConfigPath, Table


class RemoteConfig(Table):
    public_key: ConfigPath | None = None
    """One or more Ed25519 keys in PEM."""
    allow_unsigned: bool = False
    """Rely on the broker's ACL alone."""

    @model_validator(mode="after")
    def _one_kind_of_trust(self) -> Self:
        if (self.public_key is not None) == self.allow_unsigned:
            raise ValueError("give either public_key or allow_unsigned = true")
        return self
