# For type checkers: an old path, which haps_env/compat serves at run time.
from haps_env.estimation.vae.store import *  # noqa: F403
