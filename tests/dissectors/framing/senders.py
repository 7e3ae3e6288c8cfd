"""The encodings as a sender's firmware would write them, byte by byte."""


def stuffed(data, escape, stand_ins):
    return b"".join(
        bytes([escape, stand_ins[byte]] if byte in stand_ins else [byte]) for byte in data
    )


def cobs(data):
    out, block = b"", b""
    for place, byte in enumerate(data, 1):
        block += bytes([byte] if byte else [])
        if not byte or (len(block) == 254 and place < len(data)):
            out, block = out + bytes([len(block) + 1]) + block, b""
    return out + bytes([len(block) + 1]) + block
