"""EDF and XDF files, written by their formats' own rules."""

import struct

import numpy as np


def edf(path, signals, unit="uV", notes=(), starts=range(60), encoding="utf-8"):
    """100 Hz, in records of 1 s. It is EDF+D if `starts` skip."""
    labels, paused = [*signals, "EDF Annotations"], starts[-1] >= len(starts)

    def each(width, *values):
        return "".join(str(value).ljust(width) for value in values)

    n = len(labels)
    head = each(8, 0) + each(80, "X X X X", "Startdate X X X X") + each(8, "01.01.20", "10.00.00")
    head += each(8, 256 * (n + 1)) + each(44, "EDF+D" if paused else "EDF+C")
    head += each(8, len(starts), 1) + each(4, n) + each(16, *labels) + each(80, *[""] * n)
    head += each(8, *[unit] * n) + each(8, *[-327.68] * n, *[327.67] * n, *[-32768] * n)
    head += each(8, *[32767] * n) + each(80, *[""] * n) + each(8, *[100] * n) + each(32, *[""] * n)
    body = b""
    for number, start in enumerate(starts):
        for values in signals.values():
            body += (100 * values[100 * number :][:100]).round().astype("<i2").tobytes()
        said = "".join(f"+{t}\x14{text}\x14\0" for t, text in notes if start <= t < start + 1)
        body += f"+{start}\x14\x14\0{said}".encode(encoding).ljust(200, b"\0")
    path.write_bytes(head.encode() + body)
    return path


def xdf(path, *streams, channel_type=""):
    """Each stream is its name, type, rate, labels, stamps and rows."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    out = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, sfreq, labels, stamps, rows) in enumerate(streams, 1):
        text, key = isinstance(rows[0][0], str), struct.pack("<I", number)
        typed = f"<type>{channel_type}</type>"
        desc = "".join(f"<channel><label>{label}</label>{typed}</channel>" for label in labels)
        xml = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{sfreq}</nominal_srate>"
            f"<channel_count>{len(rows[0])}</channel_count><desc><channels>{desc}</channels></desc>"
            f"<channel_format>{'string' if text else 'float32'}</channel_format></info>"
        )
        out += chunk(2, key + xml.encode())
        cells = (
            b"".join(struct.pack("<BI", 4, len(cell.encode())) + cell.encode() for cell in row)
            if text
            else np.array(row, "<f4").tobytes()
            for row in rows
        )
        samples = b"".join(struct.pack("<Bd", 8, t) + c for t, c in zip(stamps, cells, strict=True))
        out += chunk(3, key + struct.pack("<BI", 4, len(rows)) + samples)
    path.write_bytes(out)
    return path
