"""From the dual's time-sharing to a plan with one allocation in each slot."""

import numpy as np

from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.tasks.fair.dual import EpisodeProblem

# A pair of changes is sought among this many of the best single ones, as pairs grow quadratically.
_MOST_PAIRED = 300
_LEAST_GAIN = 1e-9  # relative; a smaller one may be rounding, and could make the search cycle


def improved_choice(
    episode: EpisodeProblem, rates: Floats, penalties: Floats, choice: Ints
) -> Ints:
    """Local search: changes the allocations of one slot or two, while that raises the reward.

    Two are needed where an IR sits at its minimum rate: one slot takes from it, and another gives.

    Args:
        episode: what is planned.
        rates: the IRs' rates under each candidate allocation, (candidates, slots, K1).
        penalties: the ERs' penalties, (candidates, slots).
        choice: the candidate that each slot starts from.
    """
    choice, slots = choice.copy(), np.arange(len(choice))
    candidate_of, slot_of = (index.ravel() for index in np.indices(penalties.shape))
    while True:
        means = episode.served + rates[choice, slots].sum(axis=0) / episode.length
        earned = float(episode.earnings(means))
        # What each single change would add to the mean rates, and to the penalties.
        shifts = (rates - rates[choice, slots]).reshape(-1, len(means)) / episode.length
        costs = (penalties - penalties[choice, slots]).ravel()
        single_gains = episode.earnings(means + shifts) - costs - earned
        best = np.argsort(-single_gains)[:_MOST_PAIRED]

        # The diagonal stands for the single changes. Two changes of one slot make no pair.
        paired_means = np.maximum(means + shifts[best, None] + shifts[best], 0.0)
        gains = episode.earnings(paired_means) - costs[best, None] - costs[best] - earned
        gains[slot_of[best, None] == slot_of[best]] = -np.inf
        np.fill_diagonal(gains, single_gains[best])
        if gains.max() <= _LEAST_GAIN * max(abs(earned), 1.0):
            return choice
        changes = best[list(np.unravel_index(gains.argmax(), gains.shape))]
        choice[slot_of[changes]] = candidate_of[changes]
