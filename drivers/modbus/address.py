"""Addresses, as the wire counts them (`hr:100`) and as manuals do (`40101`)."""

import re
from typing import NamedTuple

READ_FUNCTIONS = {"co": 1, "di": 2, "hr": 3, "ir": 4}
BIT_TABLES = ("co", "di")
WRITABLE_TABLES = ("co", "hr")
LAST_ADDRESS = 0xFFFF
TABLE_DIGITS = {"co": "0", "di": "1", "ir": "3", "hr": "4"}
_TABLES = {digit: table for table, digit in TABLE_DIGITS.items()}
_BIT = r"(?:\.([0-9]{1,2}))?"
_WIRE = re.compile(r"(co|di|hr|ir) ?: ?(0x[0-9a-f]{1,8}|[0-9]{1,9})" + _BIT)
_MANUAL = re.compile(r"([0134])(?:x([0-9]{1,5})|([0-9]{4,5}))" + _BIT)


class Address(NamedTuple):
    table: str
    start: int
    """Zero-based, as on the wire."""
    bit: int | None = None
    """Of a register; 0 is the least significant."""

    @property
    def wire(self) -> str:
        return f"{self.table}:{self.start}{self._suffix}"

    @property
    def manual(self) -> str:
        return f"{TABLE_DIGITS[self.table]}{self.start + 1:04d}{self._suffix}"

    @property
    def _suffix(self) -> str:
        return "" if self.bit is None else f".{self.bit}"

    def __str__(self) -> str:
        return f"{self.wire} ({self.manual})"


def parse_address(text: str) -> Address:
    """Raises ValueError."""
    lower = text.strip().lower()
    if match := _WIRE.fullmatch(lower):
        table, start, bit = match[1], int(match[2], 16 if "x" in match[2] else 10), match[3]
    elif match := _MANUAL.fullmatch(lower):
        table, start, bit = _TABLES[match[1]], int(match[2] or match[3]) - 1, match[4]
    else:
        raise ValueError(
            f'"{text}" is not a Modbus address; write hr, ir, co or di and the zero-based wire address, '
            'like "hr:100", or the number in the manual, like "40101"'
        )
    if start < 0:
        raise ValueError(f'"{text}" does not exist: this notation counts from 1; the first is "{table}:0"')
    if start > LAST_ADDRESS:
        raise ValueError(f'"{text}" is past the last address, {Address(table, LAST_ADDRESS)}')
    if bit is not None and (table in BIT_TABLES or int(bit) > 15):
        raise ValueError(f'"{text}" names a bit that does not exist; registers have bits 0 to 15')
    return Address(table, start, None if bit is None else int(bit))
