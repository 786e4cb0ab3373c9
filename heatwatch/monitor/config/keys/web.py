"""The keys under `web`."""

import ipaddress
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from heatwatch.models.core.kind import Strict
from heatwatch.monitor.config.keys.types import HttpUrl, Token


def _host_and_port(address: str) -> str:
    host, _, port = address.rpartition(":")
    if not (host and "/" not in host and port.isdecimal() and int(port) < 65536):
        raise ValueError(f"expected a host and a port, such as 127.0.0.1:8080, but found '{address}'")
    return address


class Web(Strict):
    listen: Annotated[str, AfterValidator(_host_and_port)] = "127.0.0.1:8080"
    token: Token | None = Field(None, min_length=12, description="Required on any address but loopback")
    url: HttpUrl | None = Field(None, description="Where people reach the page, for links in notifications")
    editing: bool = Field(True, description="Whether the page may add, change and remove equipment in this file")

    @model_validator(mode="after")
    def _token_beyond_loopback(self) -> Self:
        if self.token is None and not is_loopback(self.address[0]):
            raise ValueError(f"listening on {self.address[0]} needs a 'token', since others could reach the page")
        return self

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    @property
    def public_url(self) -> str:
        return self.url or f"http://{self.listen}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
