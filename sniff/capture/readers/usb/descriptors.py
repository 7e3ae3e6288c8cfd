"""The interfaces of a configuration descriptor, and those of them that are serial ports."""

from dataclasses import dataclass, field

from sniff.capture.readers.usb.headers import BULK, INTERRUPT

VENDOR_CLASS = 0xFF

_INTERFACE, _ENDPOINT, _CLASS_SPECIFIC, _UNION = 4, 5, 0x24, 6
_COMMUNICATIONS, _ACM, _DATA = 2, 2, 0x0A
_ENDPOINT_KINDS = {2: BULK, 3: INTERRUPT}


@dataclass
class Interface:
    number: int
    usb_class: int
    subclass: int
    protocol: int
    endpoints: dict[int, int] = field(default_factory=dict)
    """The kind of each bulk and interrupt endpoint."""
    packet_size: int = 0
    subordinate: int | None = None

    @property
    def has_bulk(self) -> bool:
        return BULK in self.endpoints.values()


def interfaces(configuration: bytes) -> list[Interface]:
    found: dict[int, Interface] = {}
    current, at = None, 0
    while at < len(configuration) and (size := configuration[at]) >= 2:
        part, at = configuration[at : at + size].ljust(9, b"\0"), at + size
        if part[1] == _INTERFACE:
            current = found.setdefault(part[2], Interface(part[2], part[5], part[6], part[7]))
        elif current and part[1] == _ENDPOINT and (kind := _ENDPOINT_KINDS.get(part[3] & 3)):
            current.endpoints[part[2]] = kind
            if kind == BULK:
                current.packet_size = int.from_bytes(part[4:6], "little") & 0x7FF
        elif current and part[1] == _CLASS_SPECIFIC and part[2] == _UNION:
            current.subordinate = part[4]
    return list(found.values())


def acm_ports(all_interfaces: list[Interface]) -> list[Interface]:
    """Each CDC-ACM control interface, with the endpoints of its data interface added.

    Network adapters have data interfaces too, and RNDIS even poses as ACM with a vendor protocol.
    """
    data = {each.number: each for each in all_interfaces if each.usb_class == _DATA}
    ports = []
    for each in all_interfaces:
        if (each.usb_class, each.subclass) == (_COMMUNICATIONS, _ACM) and each.protocol != 0xFF:
            partner = data.get(each.subordinate or 0) if each.subordinate is not None else None
            partner = partner or data.get(each.number + 1) or data.get(each.number - 1) or each
            endpoints = each.endpoints | partner.endpoints
            ports.append(Interface(each.number, each.usb_class, _ACM, each.protocol, endpoints))
    return [port for port in ports if port.has_bulk]
