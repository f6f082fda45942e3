"""What a rule makes of another platform's queue, which it hears of late."""

import numpy as np

from haps_env.compute.arrays import Floats, Rows


def moved_on(
    backlog: Floats, slots_left: Rows, delay_slots: Floats | int, sent_a_slot: Floats | float
) -> tuple[Floats, Rows]:
    """The backlog and the slots left as they may be by now. No new frame is known of."""
    backlog, slots_left = backlog - delay_slots * sent_a_slot, slots_left - delay_slots
    is_busy = (backlog > 0) & (slots_left > 0)
    return np.where(is_busy, backlog, 0), np.where(is_busy, slots_left, 0)
