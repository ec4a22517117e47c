"""Turn the arguments that choose subjects and references into maps of the channels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xtiming._typing import Array, Physical
from xtiming.data.bands import Bands
from xtiming.data.units import as_range
from xtiming.stats.channel_maps import ChannelMap


@dataclass(frozen=True, eq=False)
class Pairing:
    """The subjects, which cover `bands`, and their references.

    The channels are the data's own, followed by those of another instrument if there is one.
    """

    subjects: ChannelMap
    references: ChannelMap
    bands: Bands
    description: str

    @property
    def sums(self) -> Array:
        """The sums of channels that the maps use. The first is the whole reference."""
        return self.subjects.sums

    @property
    def weights(self) -> Array:
        """The mean weight, in the whole reference, of each subject's channels."""
        return self.subjects.apply(self.sums[0]) / self.subjects.apply(1 + 0 * self.sums[0])


def pair_channels(
    bands: Bands,
    weights: Array,
    description: str,
    totals: Sequence[Array],
    *,
    subject: Physical = None,
    remove_subject: bool = False,
) -> Pairing:
    """Pair the data's `bands`, or the `subject` made of them, with a reference of `weights`.

    `totals` are other sums of the channels whose products will be needed.
    """
    sums = np.vstack([weights, *(total for total in totals if np.any(total != weights))])
    if subject is None:
        subjects = ChannelMap.identity(sums, len(bands))
    elif remove_subject:
        raise ValueError("Give subject or remove_subject, not both.")
    else:
        band = bands.group(as_range(subject, bands.label.unit, "subject"))
        subjects, bands = ChannelMap.single_sum(np.vstack([sums, band.membership(bands)]), -1), band
    references = ChannelMap.single_sum(subjects.sums, 0)
    if remove_subject:
        if np.count_nonzero(own := weights[: len(bands)]) < 2:
            raise ValueError(
                "remove_subject needs a reference of two or more of the data's own channels. "
                "Widen the reference, or leave remove_subject out."
            )
        references = references.without_each_channel(own)
        description += ", without the subject"
    return Pairing(subjects, references, bands, description)
