"""Keeps the slots that a policy learnt from apart from those that it is scored on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swipt_gym.channels.recorded import Channels
from swipt_gym.support.checks import InputError

_TRAINING_SHARE = 0.8


def split_recording(channels: Channels) -> tuple[Channels, Channels]:
    """The stretch to train on, and the one to test on."""
    if channels._is_snapshot:
        return channels, channels
    if len(channels) < 2:
        raise InputError("One slot cannot be split into a training and a test stretch.")
    cut = max(1, int(len(channels) * _TRAINING_SHARE))
    return channels[:cut], channels[cut:]


def other_slots(channels: Channels) -> Channels | None:
    """The recording's slots after this stretch, or those before it if they are more."""
    own, n_slots = channels._slots, len(channels._recording.gains)
    after = range(own[-1] + own.step, n_slots, own.step)
    longer = max(after, range(own.start % own.step, own.start, own.step), key=len)
    return Channels(channels._recording, longer) if longer else None


def shared_slots(trained_on: Any, scored: Any) -> int:
    """How many of the scored slots were trained on. Those may come in their JSON form."""
    if not isinstance(scored, Channels) or scored._is_snapshot:
        return 0
    if isinstance(trained_on, Channels):  # by content, as two arrays may be cut from one
        seen = {hash(slot.tobytes()) for slot in trained_on.gains if slot.any()}
        return sum(hash(slot.tobytes()) in seen for slot in scored.gains)
    if isinstance(trained_on, Mapping) and trained_on.get("sha256") == scored._recording.digest:
        return len(np.intersect1d(np.arange(*trained_on["slots"]), scored._slots))
    return 0
