"""RXTE's data description language, in which its headers describe channels, times and bits."""

import re
from typing import NamedTuple

import numpy as np

from xtiming._typing import Array
from xtiming.data.bands import Bands
from xtiming.io.header import Keywords
from xtiming.io.response import Channels

#: The first of the PCA's 256 channels in each of the 129 channels of Standard 2 data.
_STANDARD_2 = np.r_[0, 5:54, 54:136:2, 136:238:3, 238:251:4, 256]
_ITEM = re.compile(r"(\d+)(?:([-~:])(\d+))?(?:;(\d+))?")


class Field(NamedTuple):
    """Part of an event word: its letter, what its brackets hold, and its first bit and size."""

    letter: str
    values: str
    first: int
    bits: int


def channel_groups(text: str, keywords: Keywords) -> Array | None:
    """(first, last) channel of each group in a list such as `0~4,5:53,(54~135;2)`.

    `a~b` is one group and `a:b` one a channel; `;n` cuts either into groups of n. A name stands for
    the keyword of that name. None if the list cannot be read.
    """
    text = re.sub(r"[A-Za-z_]\w*", lambda name: keywords.text(name[0].upper()) or "?", text)
    groups = []
    for item in re.sub(r"[()\s]", "", text).split(","):
        if not (match := _ITEM.fullmatch(item)):
            return None
        first, last = int(match[1]), int(match[3] or match[1])
        step = int(match[4] or (1 if match[2] == ":" else last - first + 1))
        if last < first or last > 255 or step < 1:
            return None
        groups += [(at, min(at + step - 1, last)) for at in range(first, last + 1, step)]
    return np.array(groups)


def token(description: str, letter: str) -> str:
    """What stands in the brackets after a letter, as in `D[0~4] & C[0~249]`; empty if none does."""
    found = re.search(rf"(?<![A-Za-z]){letter}\[([^\]]*)\]", description)
    return found[1] if found else ""


def photon_fields(template: str) -> list[Field]:
    """The fields of the first kind of word in a TEVTB template, which is a photon's."""
    fields: list[Field] = []
    for letter, values, bits in re.findall(
        r"([A-Z])\[([^\]]*)\]\{(\d+)\}", template.split(")^(")[0]
    ):
        fields.append(Field(letter, values, sum(field.bits for field in fields), int(bits)))
    return fields


def event_groups(keywords: Keywords) -> Array:
    """The groups that PHA indexes, or all 256 channels if the header lists none."""
    listed = token(keywords.text("TEVTB2"), "C") or "0:255"
    if (groups := channel_groups(listed, keywords)) is None:
        raise ValueError(
            f"{keywords.name} lists its channels as {listed!r:.60} in TEVTB2, which cannot be "
            "read. Leave response out, for bands in channels."
        )
    return groups


def group_energies(groups: Array, response: Channels, name: str) -> Bands:
    """The energies of channel groups, from a response of those groups or of the whole PCA."""
    bands = response.bands
    if len(bands) == len(groups):
        return bands
    if len(bands) not in (129, 256):
        raise ValueError(
            f"The response {response.name} has {len(bands)} channels, and {name} has "
            f"{len(groups)}. Give one made for this data mode, or one of 129 or 256 channels."
        )
    edges = (_STANDARD_2 if len(bands) == 129 else np.arange(257), np.r_[bands.low, bands.high[-1]])
    return Bands(np.interp(groups[:, 0], *edges), np.interp(groups[:, 1] + 1, *edges))
