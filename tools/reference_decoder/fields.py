"""The kinds of field that records are made of."""

import struct
import zlib


class Fields:
    def __init__(self, data):
        self.data, self.at = data, 0

    def take(self, count):
        self.at += count
        return self.data[self.at - count : self.at]

    def varint(self):
        (byte,) = self.take(1)
        return byte if byte < 128 else byte - 128 + 128 * self.varint()

    def zigzag(self):
        half, negative = divmod(self.varint(), 2)
        return -half - 1 if negative else half

    def real(self):
        return struct.unpack(">d", self.varint().to_bytes(8, "little"))[0]

    def part(self):
        return self.take(self.varint())

    def deflated(self):
        return zlib.decompress(self.part(), wbits=-15)
