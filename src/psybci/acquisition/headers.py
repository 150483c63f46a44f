"""A stream's header, in the XML that LSL and XDF share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self
from xml.etree import ElementTree

from psybci.core.channels import tidy_names

LOG_STREAM = "psybci-log"


@dataclass(frozen=True)
class Channel:
    """One channel of a stream: its label, type and unit.

    `scale` is the units in one count, if the stream sends whole numbers. `kohm` is its electrode's
    impedance, or 0 if that is not known.
    """

    label: str
    kind: str = ""
    unit: str = ""
    scale: float = 1.0
    kohm: float = 0.0

    @classmethod
    def read(cls, text_of: Callable[[str], str | None]) -> Self:
        """Return the channel whose element has these texts under its tags."""
        tags = ("label", "type", "unit", "scaling_factor", "conversion", "impedance")
        label, kind, unit, factor, conversion, kohm = ((text_of(t) or "").strip() for t in tags)
        # The first is Brain Products' name for the scale, and the second EGI's.
        scale = _parse_number(factor or conversion or "1", math.nan)
        return cls(label, kind, unit, scale, _parse_number(kohm, 0))


@dataclass(frozen=True)
class Header:
    """A stream's description of itself.

    `sfreq` is 0 for an irregular stream. `format` is one of LSL's names, such as float32.
    `other_kohm` are the impedances of the electrodes that have no channel: Reference and Ground.
    """

    name: str
    kind: str
    channels: tuple[Channel, ...]
    sfreq: float
    format: str
    source_id: str = ""
    manufacturer: str = ""
    other_kohm: tuple[tuple[str, float], ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The channels' labels, tidied."""
        return tidy_names([channel.label for channel in self.channels])

    @property
    def kinds(self) -> list[str]:
        return [channel.kind for channel in self.channels]

    def describe_channels(self) -> str:
        """Return the channels' labels with their types, for a message."""
        described = []
        for number, channel in enumerate(self.channels, 1):
            label = channel.label or f"Ch{number}"
            described.append(f"{label} (type {channel.kind})" if channel.kind else label)
        return ", ".join(described)

    def to_xml(self) -> str:
        root = ElementTree.Element("info")
        for tag, value in {
            "name": self.name,
            "type": self.kind,
            "channel_count": len(self.channels),
            "nominal_srate": self.sfreq,
            "channel_format": self.format,
            "source_id": self.source_id,
        }.items():
            ElementTree.SubElement(root, tag).text = str(value)
        desc = ElementTree.SubElement(root, "desc")
        if self.manufacturer:
            ElementTree.SubElement(desc, "manufacturer").text = self.manufacturer
        channels = ElementTree.SubElement(desc, "channels")
        for channel in self.channels:
            node = ElementTree.SubElement(channels, "channel")
            texts = {"label": channel.label, "type": channel.kind, "unit": channel.unit}
            for tag, text in texts.items():
                ElementTree.SubElement(node, tag).text = text
        return ElementTree.tostring(root, encoding="unicode")

    @classmethod
    def from_xml(cls, xml: str) -> Self:
        root = ElementTree.fromstring(xml)
        count = int(root.findtext("channel_count", "0"))
        channels = [Channel.read(node.findtext) for node in root.findall("desc/channels/channel")]
        return cls(
            name=root.findtext("name", ""),
            kind=root.findtext("type", ""),
            channels=tuple((channels + [Channel("")] * count)[:count]),
            sfreq=float(root.findtext("nominal_srate", "0")),
            format=root.findtext("channel_format", ""),
            source_id=root.findtext("source_id", ""),
            manufacturer=root.findtext("desc//manufacturer", "").strip(),
            other_kohm=tuple(
                (name, kohm)
                for name in ("Reference", "Ground")
                if (kohm := _parse_number(root.findtext(f"desc/{name.lower()}/impedance", ""), 0))
            ),
        )


def _parse_number(text: str, otherwise: float) -> float:
    try:
        # An app writes numbers as its computer's language does.
        return float(text.replace(",", "."))
    except ValueError:
        return otherwise


def make_own_header(name: str, kind: str, format: str, source_id: str = "") -> Header:
    """Return the header of one of psybci's irregular, one-channel streams."""
    return Header(f"psybci-{name}", kind, (Channel(name),), 0.0, format, source_id)


def make_marker_header(source_id: str = "") -> Header:
    return make_own_header("markers", "Markers", "string", source_id)


def make_flip_header(source_id: str = "") -> Header:
    return make_own_header("flips", "Flips", "int32", source_id)


def make_control_header(outputs: Sequence[str], source_id: str) -> Header:
    channels = tuple(Channel(name) for name in outputs)
    return Header("psybci-control", "Control", channels, 0.0, "double64", source_id)


def make_decision_header() -> Header:
    return make_own_header("decisions", "Decisions", "string")
