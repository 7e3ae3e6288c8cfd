"""Devices that speak one of our protocols and have a USB identity of their own."""

USB_DEVICES = {
    (0x04D8, 0x0057): "Click analyzer (click_*)",
    (0x04D8, 0xEB18): "CANmod (hdlc_can)",
    (0x1CBE, 0x021A): "CLX000 CAN logger (hdlc_can)",
}
"""By vendor and product ID. Boards behind a generic USB bridge cannot be told from any other."""
