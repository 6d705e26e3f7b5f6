"""PTU files, written from PicoQuant's description of the records."""

import struct

import numpy as np

# Record type: (mode, bits of time, ticks in an overflow, whether an overflow record carries a count).
FORMATS = {
    0x00010203: (2, 28, 210698240, False),
    0x00010204: (2, 25, 33552000, False),
    0x01010204: (2, 25, 1 << 25, True),
    0x00010207: (2, 25, 1 << 25, True),
    0x00010303: (3, 16, 1 << 16, False),
    0x00010304: (3, 10, 1 << 10, False),
    0x01010304: (3, 10, 1 << 10, True),
    0x00010307: (3, 10, 1 << 10, True),
}
HYDRAHARP_T2 = 0x01010204
HYDRAHARP_T3 = 0x01010304
SYNC = 64


def header(records, record_type=HYDRAHARP_T2, tick_s=1e-12, fine_s=None):
    integers = {
        "Measurement_Mode": FORMATS[record_type][0],
        "Measurement_SubMode": 0,
        "TTResultFormat_TTTRRecType": record_type,
        "TTResultFormat_BitsPerRecord": 32,
        "TTResult_NumberOfRecords": records,
    }
    tags = [struct.pack("<32siIq", name.encode(), -1, 0x10000008, value) for name, value in integers.items()]
    tags.append(struct.pack("<32siId", b"MeasDesc_GlobalResolution", -1, 0x20000008, tick_s))
    if fine_s:
        tags.append(struct.pack("<32siId", b"MeasDesc_Resolution", -1, 0x20000008, fine_s))
    tags.append(struct.pack("<32siIq", b"Header_End", -1, 0xFFFF0008, 0))
    return b"PQTTTR\0\0" + b"1.0.00\0\0" + b"".join(tags)


def records(ticks, channels=0, record_type=HYDRAHARP_T2, fine=0):
    """Encode events, with the overflow records between them."""
    mode, bits, wrap, counted = FORMATS[record_type]
    is_picoharp = record_type & 0xFF == 3
    wraps, times = np.divmod(ticks, wrap)
    channels = np.asarray(channels, np.int64)
    events = (
        times
        | np.asarray(fine, np.int64) << bits
        | ((channels + (mode == 3)) << 28 if is_picoharp else channels << 25)
    )
    new = np.diff(wraps, prepend=0)
    overflow = 0xF0000000 if is_picoharp else 0xFE000000
    if counted:
        assert new.max() < 1 << bits
        return np.insert(events, np.flatnonzero(new), overflow | new[new > 0]).astype("<u4")
    return np.insert(events, np.repeat(np.arange(new.size), new), overflow).astype("<u4")


def write(
    path, ticks, channels=0, record_type=HYDRAHARP_T2, tick_s=1e-12, promised=None, fine=0, fine_s=None
):
    body = records(ticks, channels, record_type, fine)
    path.write_bytes(
        header(body.size if promised is None else promised, record_type, tick_s, fine_s) + body.tobytes()
    )
    return path
