"""The `[devices]` tables."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, StrictInt, model_validator

from drivers.context import Connection, ModbusSettings, OpcUaSettings
from drivers.endpoint import Endpoint, parse_endpoint
from drivers.registry import MODBUS, MODBUS_SERIAL, MODBUS_TCP, OPC_UA, is_known, scheme_of, schemes
from edge.site.section import Section
from edge.site.units import Period, Seconds

SERIAL_KEYS = ("baud", "parity", "stop_bits")
MODBUS_KEYS = tuple(field.name for field in fields(ModbusSettings))
OPC_UA_KEYS = tuple(field.name for field in fields(OpcUaSettings))


def _check_url(url: str) -> str:
    scheme = scheme_of(url)
    if "://" not in url or not is_known(scheme):
        raise ValueError("the URL must start with one of " + ", ".join(f"{each}://" for each in schemes()))
    if scheme in (*MODBUS, OPC_UA):
        parse_endpoint(url)
    return url


class Device(Section):
    """A PLC, RTU or server. Devices with the same Modbus URL share one link."""

    url: Annotated[str, AfterValidator(_check_url)]
    """`modbus+tcp://HOST:PORT`, `modbus+rtu:///dev/ttyUSB0`, `modbus+rtu+tcp://…` or `opc.tcp://…`."""
    timeout: Period = 1.0
    """How long to wait for a reply."""
    poll: Period | None = None
    """Read the device only this often, if that is slower than the scan."""
    read_back_delay: Seconds = 0.0
    """The pause between a write and its read-back, for a device that shows a new value late."""
    description: str = ""
    """Free text."""

    unit_id: Annotated[StrictInt, Field(ge=0, le=255)] = 1
    """Modbus: the unit; 1 to 247 on an RTU bus."""
    max_registers: Annotated[StrictInt, Field(ge=1, le=125)] = 125
    """Modbus: the most registers in one read."""
    max_bits: Annotated[StrictInt, Field(ge=1, le=2000)] = 2000
    """Modbus: the most coils or discrete inputs in one read."""
    max_gap: Annotated[StrictInt, Field(ge=0, le=2000)] = 0
    """Modbus: how many unused addresses a read may span, to save a request."""
    write_function: Literal[6, 16] | None = None
    """Modbus: the only register write that the device accepts. By default 6 for one word and 16 for more."""
    coil_function: Literal[5, 15] = 5
    """Modbus: the function that writes a coil."""
    bit_write: Literal["mask", "read-modify-write"] = "mask"
    """Modbus: how a bit of a register is written. Only `mask`, function 22, cannot race with the PLC."""
    connect_delay: Seconds = 0.0
    """Modbus: the pause after connecting."""
    request_gap: Seconds = 0.0
    """Modbus: the pause between a reply and the next request on the same link."""
    baud: Annotated[StrictInt, Field(ge=50, le=4_000_000)] = 9600
    """Serial: the line's speed."""
    parity: Literal["none", "even", "odd"] = "none"
    """Serial: the parity of the 8 data bits."""
    stop_bits: Literal[1, 2] = 1
    """Serial: the stop bits."""

    security: Literal["Basic256Sha256", "none"] = "Basic256Sha256"
    """OPC UA: `Basic256Sha256` signs and encrypts. An unsecured connection must be asked for with `none`."""
    certificate: Path = OpcUaSettings.certificate
    """OPC UA: the client's certificate, DER or PEM, relative to the site's folder."""
    private_key: Path = OpcUaSettings.private_key
    """OPC UA: the certificate's key."""
    trusted: Path = OpcUaSettings.trusted
    """OPC UA: the folder of trusted server certificates, and of authorities that may issue them."""
    application_uri: str | None = None
    """OPC UA: the client's name for itself. By default the URI in its certificate."""
    user: str | None = None
    """OPC UA: the login. Anonymous by default."""
    password_file: Path | None = None
    """OPC UA: a file that holds the password, relative to the site's folder."""
    password_env: str | None = None
    """OPC UA: an environment variable that holds the password."""
    subscribe: Period | None = None
    """OPC UA: subscribe with this publishing interval, and do not read at each scan."""
    session_timeout: Period = 30.0
    """OPC UA: how long the server keeps a session that was not closed."""
    max_nodes: Annotated[StrictInt, Field(ge=1)] = 1000
    """OPC UA: the most nodes in one request. A lower limit that the server states wins."""

    options: dict[str, Any] = Field(default_factory=dict)
    """The settings of a driver from another package."""

    @property
    def scheme(self) -> str:
        return scheme_of(self.url)

    @property
    def endpoint(self) -> Endpoint:
        return parse_endpoint(self.url)

    @model_validator(mode="after")
    def _keys_fit_the_protocol(self) -> Self:
        foreign = {*OPC_UA_KEYS, *MODBUS_KEYS}
        if self.scheme == OPC_UA:
            foreign = {*MODBUS_KEYS, "options"} - {"unit_id"}
        elif self.scheme in MODBUS:
            foreign = {*OPC_UA_KEYS, "options", *(() if self.scheme == MODBUS_SERIAL else SERIAL_KEYS)}
        if misplaced := sorted(foreign & self.model_fields_set):
            raise ValueError(f"a {self.scheme} device has no use for {', '.join(misplaced)}")
        if self.scheme in MODBUS and self.scheme != MODBUS_TCP and not 1 <= self.unit_id <= 247:
            raise ValueError("unit_id must be 1 to 247 on an RTU bus; 0 would write to every unit")
        if (self.password_file is not None) + (self.password_env is not None) != (self.user is not None):
            raise ValueError("a login needs user, and one of password_file and password_env")
        return self

    def connection(self, name: str, folder: Path) -> Connection:
        """The device as its driver takes it, with its files found from the site's folder."""
        opcua: dict[str, Any] = {key: getattr(self, key) for key in OPC_UA_KEYS}
        opcua |= {key: folder / value for key, value in opcua.items() if isinstance(value, Path)}
        modbus = ModbusSettings(**{key: getattr(self, key) for key in MODBUS_KEYS})
        return Connection(
            name, self.url, self.timeout, self.read_back_delay, modbus, OpcUaSettings(**opcua), self.options
        )
