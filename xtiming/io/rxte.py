"""Read the data modes of RXTE's Proportional Counter Array (PCA).

In the event modes, each photon is a word of bits. In the binned modes, each row is a histogram over
time and over groups of channels. The headers describe both in RXTE's data description language,
which looks like ``D[0~4] & C[0~13,14~35] & T[0;0.125;128]``.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from xtiming._memory import require_memory
from xtiming._messages import warn
from xtiming._typing import Array, Columns, FloatArray, IntArray
from xtiming.data.bands import DETECTOR_CHANNEL, Bands
from xtiming.data.table import ArrayTable, ColumnReader, Table
from xtiming.io.header import SECONDS_PER_UNIT, Extension, Header, HeaderBands
from xtiming.io.response import ResponseChannels

#: The name of the extension that holds a binned mode.
BINNED_EXTENSION = "XTE_SA"
#: A decoded column that is 1 for a photon, and 0 for a clock or error marker.
PHOTON_COLUMN = "photon"

#: The first of the PCA's 256 channels in each of the 129 channels of Standard 2 data.
_STANDARD_2_EDGES = np.r_[0, 5:54, 54:136:2, 136:238:3, 238:251:4, 256]


# The data description language

_CHANNEL_LIST_ITEM = re.compile(r"(\d+)(?:([-~:])(\d+))?(?:;(\d+))?")


def parse_channel_groups(text: str, header: Header) -> IntArray | None:
    """Return the first and last channel of each group in a list such as ``0~4,5:53,(54~135;2)``.

    ``a~b`` is one group, and ``a:b`` is one group per channel. ``;n`` cuts either into groups of
    n channels. A name stands for the value of that keyword. The result is None if the list cannot
    be read.
    """
    text = re.sub(r"[A-Za-z_]\w*", lambda name: header.text(name[0].upper()) or "?", text)
    groups = []
    for item in re.sub(r"[()\s]", "", text).split(","):
        match = _CHANNEL_LIST_ITEM.fullmatch(item)
        if not match:
            return None
        first = int(match[1])
        last = int(match[3] or match[1])
        default_size = 1 if match[2] == ":" else last - first + 1
        size = int(match[4] or default_size)
        if last < first or last > 255 or size < 1:
            return None
        groups += [(start, min(start + size - 1, last)) for start in range(first, last + 1, size)]
    return np.array(groups)


def _bracket_after(letter: str, description: str) -> str:
    """Return, for example, "0~249" for the letter C in ``D[0~4] & C[0~249]``; or else ""."""
    match = re.search(rf"(?<![A-Za-z]){letter}\[([^\]]*)\]", description)
    return match[1] if match else ""


def group_energies(groups: IntArray, response: ResponseChannels, file_name: str) -> Bands:
    """Return the energies of channel groups. The response is of those groups, or the whole PCA."""
    channels = response.bands
    if len(channels) == len(groups):
        return channels
    if len(channels) not in (129, 256):
        raise ValueError(
            f"The response {response.file_name} has {len(channels)} channels, and {file_name} has "
            f"{len(groups)}. Give one made for this data mode, or one of 129 or 256 channels."
        )
    channel_edges = _STANDARD_2_EDGES if len(channels) == 129 else np.arange(257)
    energy_edges = np.r_[channels.low, channels.high[-1]]
    low = np.interp(groups[:, 0], channel_edges, energy_edges)
    high = np.interp(groups[:, 1] + 1, channel_edges, energy_edges)
    return Bands(low, high)


# Event modes

_WORD_COLUMN = "event"
#: The ANODEID that HEASoft's decodeevt gives to each xenon anode, in the order of their bits.
_ANODE_IDS = {"X1L": 10, "X1R": 11, "X2L": 20, "X2R": 21, "X3L": 30, "X3R": 31}
_PROPANE = "VPR"
_PROPANE_ID = 40
#: What decodeevt writes for a value that a word does not give.
_NULL = 255
#: Separates the kinds of word in TEVTB2. The first kind is a photon's.
_NEXT_KIND_OF_WORD = ")^("


class _Decoder(Protocol):
    """Reads one column from the bits of event words."""

    def read(self, words: Array) -> Array: ...


class BitField(NamedTuple):
    """One part of an event word, such as ``C[0:255]{8}``."""

    letter: str
    values: str
    first_bit: int
    n_bits: int

    def read(self, words: Array) -> Array:
        values = np.zeros(len(words), np.int32)
        for bit in range(self.first_bit, self.first_bit + self.n_bits):
            values = 2 * values + words[:, bit]
        return values


def _parse_photon_fields(template: str) -> list[BitField]:
    photon_template = template.split(_NEXT_KIND_OF_WORD)[0]
    fields = []
    first_bit = 0
    for letter, values, n_bits in re.findall(r"([A-Z])\[([^\]]*)\]\{(\d+)\}", photon_template):
        fields.append(BitField(letter, values, first_bit, int(n_bits)))
        first_bit += int(n_bits)
    return fields


def event_channel_groups(header: Header) -> IntArray:
    """Return the groups of channels that PHA numbers; all 256 channels if none are listed."""
    listed = _bracket_after("C", header.text("TEVTB2")) or "0:255"
    groups = parse_channel_groups(listed, header)
    if groups is None:
        raise ValueError(
            f"{header.file_name} lists its channels as {listed!r:.60} in TEVTB2, which cannot be "
            "read. Leave response out, for bands in channels."
        )
    return groups


@dataclass(frozen=True, eq=False)
class DecodedTable:
    """A table with a column for each of the `fields` of its event words, and none in `hidden`."""

    table: Table
    fields: Mapping[str, _Decoder]
    hidden: tuple[str, ...] = ()

    @property
    def units(self) -> Mapping[str, str]:
        stored = {name: unit for name, unit in self.table.units.items() if name not in self.hidden}
        return stored | dict.fromkeys(self.fields, "")

    @property
    def on_disk(self) -> bool:
        return self.table.on_disk

    def __len__(self) -> int:
        return len(self.table)

    def cut(self, start: int, stop: int) -> "DecodedTable":
        return replace(self, table=self.table.cut(start, stop))

    def read(self, start: int, stop: int) -> ColumnReader:
        read_stored = self.table.read(start, stop)

        def read_column(name: str) -> Array:
            if name not in self.fields:
                return read_stored(name)
            return self.fields[name].read(read_stored(_WORD_COLUMN))

        return read_column


class _PcuOfZone(NamedTuple):
    zone: BitField

    def read(self, words: Array) -> Array:
        return self.zone.read(words) // len(_ANODE_IDS)


class _AnodeId(NamedTuple):
    """It is null for an event in no anode or in several."""

    fields: list[BitField]

    def read(self, words: Array) -> Array:
        anode = np.full(len(words), _NULL, np.int32)
        is_in_xenon = np.zeros(len(words), bool)
        is_in_propane = np.zeros(len(words), bool)
        for field in self.fields:
            values = field.read(words)
            ids = np.full(2**field.n_bits, _NULL, np.int32)  # for each value of the field
            if field.values == _PROPANE:
                is_in_propane = values == 1
                continue
            if field.letter == "Z":  # a zone counts through the anodes of each PCU in turn
                ids = np.resize(list(_ANODE_IDS.values()), len(ids))
            elif field.values == "0:63":  # each anode has a bit
                ids[2 ** np.arange(len(_ANODE_IDS))] = list(_ANODE_IDS.values())
                is_in_xenon = values > 0
            else:  # the anodes are listed by name
                names = field.values.split(",")[: len(ids)]
                ids[: len(names)] = [
                    (_ANODE_IDS | {_PROPANE: _PROPANE_ID}).get(name, _NULL) for name in names
                ]
            anode = np.where(ids[values] == _NULL, anode, ids[values])
        return np.where(is_in_propane & ~is_in_xenon & (anode == _NULL), _PROPANE_ID, anode)


def _make_decoders(fields: list[BitField]) -> dict[str, _Decoder]:
    """Return the decoder of each column that these fields give."""
    decoders: dict[str, _Decoder] = {}
    for field in fields:
        if field.letter == "C":
            decoders["pha"] = field
        elif field.letter == "D":
            decoders["pcuid"] = field
        elif field.letter == "Z":
            decoders["pcuid"] = _PcuOfZone(field)
    anode_fields = [field for field in fields if field.letter in "EZ"]
    if anode_fields:
        decoders["anodeid"] = _AnodeId(anode_fields)
    return decoders


def decode_event_words(events: Extension) -> Extension:
    """Add the columns PHA, PCUID and ANODEID to a table that has them only inside its words."""
    if _WORD_COLUMN not in events:
        return events
    template = events.header.text("TEVTB2")
    fields = _parse_photon_fields(template)
    n_bits = sum(field.n_bits for field in fields)
    first_word = events.table.read(0, 1)(_WORD_COLUMN)
    if first_word.dtype != bool or first_word.shape[1:] != (n_bits,):
        if "pha" in events:
            return events
        raise ValueError(
            f"The Event column of {events.file_name} cannot be decoded: TEVTB2 describes {n_bits} "
            f"bits, and the column holds {first_word.size} values of type {first_word.dtype}. Use "
            "the file as archived, or add a PHA column with HEASoft's decodeevt."
        )

    decoders = _make_decoders(fields)
    # For words without a channel, decodeevt writes a PHA that is null in every row.
    has_null_channels = "pha" in events and "pha" not in decoders
    has_null_channels = has_null_channels and events.table.read(0, 1)("pha")[0] == _NULL
    new_columns = {name: decoder for name, decoder in decoders.items() if name not in events}
    if _NEXT_KIND_OF_WORD in template:  # the other kinds of word begin with a 0
        new_columns[PHOTON_COLUMN] = fields[0]._replace(n_bits=1)
    hidden = ("pha",) if has_null_channels else ()
    return replace(events, table=DecodedTable(events.table, new_columns, hidden))


# Binned modes. The header describes each histogram several times over, and a file in which those
# descriptions disagree is refused.

_XENON_COLUMN = re.compile(r"xecnt(pcu\d)?|x[123][lr]specpcu\d")
#: The last letter of a mode's name gives the bits of its counters.
_COUNTER_BITS = {"Q": 4, "H": 8, "F": 16}


class _TimeBins(NamedTuple):
    """The time bins inside one row, as far as the header states them."""

    offset: float
    width: float | None
    n_bins: int | None


@dataclass(frozen=True, eq=False)
class _Histogram:
    """One column of a binned mode."""

    #: As (row, channel group, time bin).
    counts: Array
    groups: IntArray | None
    dt: float
    #: Seconds from the row's time stamp to the start of its first bin.
    offset: float

    def has_same_bins(self, other: "_Histogram") -> bool:
        same_groups = np.array_equal(np.asarray(self.groups), np.asarray(other.groups))
        return same_groups and self.dt == other.dt and self.counts.shape == other.counts.shape


def flatten_binned_mode(
    table: Extension, columns: Columns | None, response: ResponseChannels | None
) -> tuple[Extension, HeaderBands]:
    """Return a table of time and counts with one row per bin, and its bands.

    The histograms in `columns` are summed. The default is all the xenon layers.
    """
    header = table.header
    if columns is not None:
        names = table.find_columns(columns, "rate_columns")
    else:
        names = [name for name in table.column_names if _XENON_COLUMN.fullmatch(name)]
        names = names or [table.find_column(1, "rate_columns")]

    first = _read_histogram(table, names[0])
    require_memory(
        40 * first.counts.size, f"The light curves of {table.file_name}", "Split the file."
    )
    counts = np.zeros(first.counts.shape, np.float32)
    for name in names:
        histogram = first if name == names[0] else _read_histogram(table, name)
        if not histogram.has_same_bins(first):
            raise _contradiction(header, f"{name} and {names[0]} have different bins or channels")
        _check_counters(histogram.counts, table, name)
        _warn_if_detector_off(histogram.counts, table, name)
        counts += histogram.counts

    _, n_groups, n_bins = first.counts.shape
    row_times = table.numbers("time", as_float64=True).ravel() * table.time_factor("time")
    row_starts = row_times + first.offset
    least_spacing = (n_bins - 0.5) * first.dt - 2e-4 * n_bins * first.dt  # allows for barycentring
    if np.any(np.diff(np.sort(row_starts)) < least_spacing):
        raise _contradiction(header, f"rows of {n_bins} bins of {first.dt:g} s would overlap")

    time = (row_starts[:, None] + (np.arange(n_bins) + 0.5) * first.dt).ravel()
    flat_columns: dict[str, Array] = {
        "time": time,
        "counts": counts.swapaxes(1, 2).reshape(-1, n_groups),
    }
    cards = {**header.cards, "TIMEDEL": first.dt / header.time_unit, "TIMEPIXR": 0.5}
    curves = Extension(
        "RATE", ArrayTable(flat_columns, {"time": "s"}), replace(header, cards=cards)
    )

    if first.groups is None:
        bands = HeaderBands(np.full((n_groups, 2), np.nan))
    elif response is None:
        bands = HeaderBands(first.groups + np.array([0.0, 1.0]), DETECTOR_CHANNEL)
    else:
        bands = HeaderBands(group_energies(first.groups, response, table.file_name).pairs)
    return curves, bands


def _contradiction(header: Header, details: str) -> ValueError:
    return ValueError(
        f"The header of {header.file_name} contradicts itself or its data: {details}. Make light "
        "curves from it with HEASoft's saextrct instead."
    )


def _read_histogram(table: Extension, name: str) -> _Histogram:
    header = table.header
    number = table.column_number(name)
    values = table.column(name)
    axis_types = {axis: header.text(f"{axis}CTYP{number}").upper() for axis in (1, 2, 3)}
    time_axis = next((axis for axis, kind in axis_types.items() if "TIME" in kind), None)
    channel_axes = [axis for axis in (1, 2) if axis != time_axis and axis_types[axis]]
    groups = _read_channel_groups(header, number, channel_axes)
    time_bins = _read_time_bins(header, number, time_axis)

    values_per_row = int(np.prod(values.shape[1:]))
    if time_bins.n_bins:
        n_bins = time_bins.n_bins
    elif groups is not None:
        n_bins = values_per_row // len(groups)
    else:
        n_bins = values_per_row if time_axis else 1
    n_groups = values_per_row // n_bins if groups is None else len(groups)

    # FITS lists the axes in the opposite order to NumPy.
    shape = (n_bins, n_groups) if time_axis == 2 else (n_groups, n_bins)
    stored_shape = [size for size in values.shape[1:] if size > 1]
    if stored_shape not in ([size for size in shape if size > 1], [n_groups * n_bins]):
        raise _contradiction(
            header,
            f"{name} has the shape {values.shape[1:]}, for {n_groups} channel groups and "
            f"{n_bins} bins",
        )

    if time_bins.width is None and (n_bins > 1 or header.time_step is None):
        raise _contradiction(header, f"neither CDLT{number} nor TDDES{number} gives the bin width")
    dt = time_bins.width or header.time_step or 0.0
    _check_bin_width(header, dt, n_bins)

    counts = values.reshape(-1, *shape)
    if time_axis == 2:
        counts = counts.swapaxes(1, 2)
    if name in table.nulls and table.nulls[name] != 0:
        counts = np.where(counts == table.nulls[name], np.nan, counts)
    return _Histogram(counts=counts, groups=groups, dt=dt, offset=time_bins.offset)


def _read_channel_groups(header: Header, number: int, axes: list[int]) -> IntArray | None:
    """Read the channel groups of column `number` from CPIX, and check them against TDDES."""
    texts = [header.text(f"{axis}CPIX{number}") for axis in axes]
    texts.append(_bracket_after("C", header.text(f"TDDES{number}")))
    parsed = [parse_channel_groups(text, header) for text in texts]
    lists = [groups for groups in parsed if groups is not None]
    if not lists:
        return None
    groups = lists[0]
    for other in lists[1:]:
        # TDDES may give only the whole band that the groups cover.
        expected = [[groups[0, 0], groups[-1, 1]]] if len(other) == 1 else groups
        if not np.array_equal(other, expected):
            raise _contradiction(header, f"CPIX{number} and TDDES{number} list different channels")
    return groups


def _read_time_bins(header: Header, number: int, axis: int | None) -> _TimeBins:
    """Read the time bins of column `number` from TDDES, and check them against CDLT."""
    width = header.number(f"{axis}CDLT{number}")
    if width is not None:
        width *= SECONDS_PER_UNIT.get(header.text(f"{axis}CUNI{number}").lower(), 1.0)
    described = _bracket_after("T", header.text(f"TDDES{number}")).replace(" ", "")
    match = re.fullmatch(r"([-+.\deE]+);([.\deE+-]+);(\d+)", described)
    if not match:
        return _TimeBins(offset=0.0, width=width, n_bins=None)
    if width is not None and not np.isclose(width, float(match[2]), rtol=1e-5, atol=0):
        raise _contradiction(
            header, f"CDLT{number} is {width:g} s, and TDDES{number} has {match[2]}"
        )
    return _TimeBins(offset=float(match[1]), width=float(match[2]), n_bins=int(match[3]))


def _check_bin_width(header: Header, dt: float, n_bins: int) -> None:
    timedel = header.time_step
    if timedel is not None and not np.isclose(timedel, [dt, dt * n_bins], rtol=1e-5, atol=0).any():
        raise _contradiction(header, f"TIMEDEL is {timedel:g} s, for {n_bins} bins of {dt:g} s")
    mode = header.text("DATAMODE")
    match = re.match(r"[CS]?B_(\d+)(us|ms|s)_", mode)
    # The name of a mode gives its bin width only roughly.
    if match and not 0.7 < int(match[1]) * SECONDS_PER_UNIT[match[2]] / dt < 1.4:
        raise _contradiction(header, f"the mode is {mode}, and the bins are {dt:g} s")


def _check_counters(counts: FloatArray, table: Extension, name: str) -> None:
    """Refuse counts that the counters cannot hold, and warn if the counters overflowed."""
    match = re.fullmatch(r"B_.*_([QHF])", table.header.text("DATAMODE"))
    n_bits = _COUNTER_BITS[match[1]] if match else 8 * min(table.column(name).dtype.itemsize, 4)
    capacity = 2**n_bits
    if np.nanmax(counts) >= capacity or np.nanmin(counts) < 0:
        raise _contradiction(
            table.header,
            f"{name} runs from {np.nanmin(counts):g} to {np.nanmax(counts):g} in counters of "
            f"{capacity}",
        )

    # A counter that overflows in every bin may never show its largest value. But its variance is
    # then far above its mean, which Poisson noise does not allow.
    sample = np.nan_to_num(counts[:: max(counts.size // 2**20, 1)]).astype(float)
    variance = np.mean(np.diff(sample) ** 2, axis=(0, 2)) / 2 if sample.shape[2] > 1 else 0
    is_too_noisy = capacity <= 256 and np.any(variance > sample.mean(axis=(0, 2)) + 0.7 * capacity)
    if is_too_noisy or np.nanmax(counts) == capacity - 1:
        warn(
            f"The counters of {name} in {table.file_name} hold {capacity - 1} counts at most, and "
            "seem to have overflowed. Bright bins then read low, which distorts every spectrum. "
            "Leave those times out, or use a mode with more bits."
        )


def _warn_if_detector_off(counts: FloatArray, table: Extension, name: str) -> None:
    is_empty = ~np.any(counts, axis=(1, 2))
    if not is_empty.any() or is_empty.all():
        return
    if np.nanmean(counts[~is_empty].sum(axis=(1, 2))) > 30:
        warn(
            f"{name} of {table.file_name} is empty in {is_empty.sum()} of {len(is_empty)} rows, as "
            "when a PCU is off. The steps in rate will look like variability. Leave those times "
            "out with gti=, or leave that detector out with rate_columns=."
        )
