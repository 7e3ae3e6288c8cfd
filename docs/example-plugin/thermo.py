from construct import Int8ub, Int16sb, Struct

from dissectors import Crc, Dissector, LengthPrefixed, Reply, Request, Signal, Value

SENSOR = "sensor" / Value(Int8ub, "which probe", valid=range(4))
CELSIUS = "celsius" / Value(Int16sb, "temperature", unit="C", scale=0.01)


class Thermo(Dissector):
    """Room sensor: A5, length, type, data, CRC-8."""

    name = "thermo"
    framing = LengthPrefixed(sync=b"\xa5", length_at=1, checksum=Crc("CRC-8/MAXIM"))
    messages = {
        0x01: Request("read", Struct(SENSOR)),
        0x81: Reply("reading", Struct(SENSOR, CELSIUS), to=0x01),
    }
    signals = [Signal("sensor_{sensor}", "celsius")]
