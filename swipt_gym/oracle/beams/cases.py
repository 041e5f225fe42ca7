"""Each subcarrier's choices, divided into *cases*: some IRs, and a range of the SNR.

A price ν on the peak keeps only a mix's mean power within it. So the dual could send data above
the peak half of the time, and pay for that by sending nothing in the other half. Each case has a ν
of its own, and so keeps the peak by itself. Dividing a case thus tightens the bound, and unlike a
split of the search it can be done on all subcarriers at once.

A subcarrier starts with one case, which holds all IRs and also serving none. Each division takes an
*arc* out of a case: one IR, above some SNR.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym.support.arrays import Flags, Floats, Ints


class Cases(NamedTuple):
    """In the order of their subcarriers. Each subcarrier has at least one."""

    subcarriers: Ints  # (C,)
    lowest_snr: Floats  # (C,): above 0 for an arc
    highest_snr: Floats  # (C, K1): at most 1 for an IR that is not served, as it would get no rate
    # (C,): each peak price's excess over the least that it may be. The kernels start from these.
    margins: Floats

    def take(self, chosen: Ints | Flags) -> "Cases":
        return Cases._make(field[chosen] for field in self)

    def divided(self, chosen: Ints, irs: Ints, snrs: Floats) -> "Cases":
        """With an arc from each of the rising `snrs`, (chosen, any), that lies within its case."""
        tops = self.highest_snr[chosen, irs, None]
        starts = np.where(snrs > self.lowest_snr[chosen, None], np.minimum(snrs, tops), np.nan)
        ends = np.minimum(np.column_stack([snrs[:, 1:], tops]), tops)
        rows, columns = np.nonzero(starts < ends)

        arcs = self.take(chosen[rows])._replace(lowest_snr=starts[rows, columns])
        arcs.highest_snr[:] = 0.0
        arcs.highest_snr[np.arange(len(rows)), irs[rows]] = ends[rows, columns]
        below = self.highest_snr.copy()
        np.minimum.at(below, (chosen[rows], irs[rows]), arcs.lowest_snr)
        return self._replace(highest_snr=below)._joined(arcs)

    def divided_at(self, snrs: Floats) -> "Cases":
        """So that no case lies on both sides of the SNR of a subcarrier and an IR, (N, K1)."""
        own = snrs[self.subcarriers]
        chosen, irs = np.nonzero(own < self.highest_snr)
        return self.divided(chosen, irs, own[chosen, irs, None])

    def are_above(self, snrs: Floats) -> Flags:
        """For cases that are divided at those SNRs."""
        return np.asarray((self.highest_snr > snrs[self.subcarriers]).any(axis=1))

    def replaced(self, own: "Cases") -> "Cases":
        """With those cases alone, on the subcarriers that they are for."""
        return self.take(~np.isin(self.subcarriers, own.subcarriers))._joined(own)

    def _joined(self, other: "Cases") -> "Cases":
        joined = Cases._make(map(np.concatenate, zip(self, other, strict=True)))
        return joined.take(np.argsort(joined.subcarriers, kind="stable"))
