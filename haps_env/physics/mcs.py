"""5G NR link adaptation: the modulation and coding schemes (MCS), and their block errors."""

import numpy as np

from ..compute.arrays import Bools, Floats, Ints, clip, constant, namespace, sigmoid
from ..config import MAX_MARGIN_DB

# MCS table 2 of 3GPP TS 38.214, as Sionna transcribes it: the code rates, over 1,024, of each
# modulation order.
_CODE_RATES = {
    2: (120, 193, 308, 449, 602),
    4: (378, 434, 490, 553, 616, 658),
    6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
    8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
}
EFFICIENCY_BPS_HZ = np.array(
    [order * rate / 1024 for order, rates in _CODE_RATES.items() for rate in rates]
)
# The SINR at which half of a scheme's blocks are lost: Shannon's, plus a gap. The gap and the
# curve's width are a fit to Sionna's tables for code blocks of 2,000 bits.
THRESHOLD_DB = 10 * np.log10(2**EFFICIENCY_BPS_HZ - 1) + 1.06 + 0.188 * EFFICIENCY_BPS_HZ
_CURVE_WIDTH_DB = 0.13
TARGET_BLER = 0.1  # the share of lost blocks that the outer loop aims at


def highest_mcs(sinr_db: Floats) -> Ints:
    """The highest scheme whose threshold is at most `sinr_db` [...], or else scheme 0."""
    return namespace(sinr_db).searchsorted(
        constant(THRESHOLD_DB[1:], sinr_db), sinr_db, side="right"
    )


def block_error_rate(sinr_db: Floats, mcs: Ints) -> Floats:
    """1 / (1 + exp((γ − c) / 0.13)), for the true SINR γ and the scheme's threshold c, in dB."""
    return sigmoid((constant(THRESHOLD_DB, sinr_db)[mcs] - sinr_db) / _CURVE_WIDTH_DB)


def next_margin_db(margin_db: Floats, step_db: float, sent: Bools, lost: Bools) -> Floats:
    """The outer loop (OLLA): up a step after a lost block, and down a ninth after a good one."""
    xp, down_db = namespace(margin_db), step_db * TARGET_BLER / (1 - TARGET_BLER)
    moved_db = xp.where(lost, margin_db + step_db, xp.where(sent, margin_db - down_db, margin_db))
    return clip(moved_db, -MAX_MARGIN_DB, MAX_MARGIN_DB)
