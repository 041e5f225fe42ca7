"""From the time-sharing of a dual without batteries to a plan with one allocation in each slot."""

import numpy as np

from swipt_gym.oracle.episodes.dual import Dual
from swipt_gym.oracle.episodes.problem import EpisodeProblem, Plan, Utility
from swipt_gym.oracle.priced import Outcomes, joined, outcomes_of
from swipt_gym.support.arrays import Floats, Ints

# A pair of changes is sought among this many of the best single ones, as pairs grow quadratically.
# With many IRs they are fewer, so that the pairs have no more than this many mean rates in all.
_MOST_PAIRED, _MOST_PAIRED_RATES = 300, 720_000
_LEAST_GAIN = 1e-9  # relative; a smaller one may be rounding, and could make the search cycle


def _improved_choice(utility: Utility, rates: Floats, penalties: Floats, choice: Ints) -> Ints:
    """Local search: changes the allocations of one slot or two, while that raises the reward.

    Two are needed where an IR sits at its minimum rate: one slot takes from it, and another gives.

    Args:
        utility: what the mean rates earn.
        rates: the IRs' rates under each candidate allocation, (candidates, slots, K1).
        penalties: the ERs' penalties, (candidates, slots).
        choice: the candidate that each slot starts from.
    """
    choice, slots = choice.copy(), np.arange(len(choice))
    candidate_of, slot_of = (index.ravel() for index in np.indices(penalties.shape))
    n_paired = min(_MOST_PAIRED, int((_MOST_PAIRED_RATES / rates.shape[2]) ** 0.5))
    while True:
        means = utility.served + rates[choice, slots].sum(axis=0) / utility.length
        earned = float(utility.earnings(means))
        # What each single change would add to the mean rates, and to the penalties.
        shifts = (rates - rates[choice, slots]).reshape(-1, len(means)) / utility.length
        costs = (penalties - penalties[choice, slots]).ravel()
        single_gains = utility.earnings(means + shifts) - costs - earned
        best = np.argsort(-single_gains)[:n_paired]

        # The diagonal stands for the single changes. Two changes of one slot make no pair.
        paired_means = np.maximum(means + shifts[best, None] + shifts[best], 0.0)
        gains = utility.earnings(paired_means) - costs[best, None] - costs[best] - earned
        gains[slot_of[best, None] == slot_of[best]] = -np.inf
        np.fill_diagonal(gains, single_gains[best])
        if gains.max() <= _LEAST_GAIN * max(abs(earned), 1.0):
            return choice
        changes = best[list(np.unravel_index(gains.argmax(), gains.shape))]
        choice[slot_of[changes]] = candidate_of[changes]


def chosen_plan(
    episode: EpisodeProblem, utility: Utility, dual: Dual, more: list[Outcomes]
) -> Plan:
    """Gives each slot the allocation that has most of its time, and then searches locally.

    It chooses among the allocations that the dual knows, and `more`.
    """
    known = [*dual.known, *more]
    choice = np.full(episode.n_slots, len(known) - 1)
    if dual.mixture is not None:
        choice = dual.mixture.fractions.argmax(axis=0)
    rates = np.array([one.ir_rates for one in known])
    choice = _improved_choice(utility, rates, np.array([one.penalties for one in known]), choice)
    picked = [known[one].allocations.rows(slice(t, t + 1)) for t, one in enumerate(choice)]
    return episode.played(outcomes_of(episode.batch, joined(picked)))
