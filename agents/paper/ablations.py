"""Methods with one part taken out, which show what that part is worth."""

from contextlib import closing
from functools import partial

from haps_env.compute.threads import one_thread
from haps_env.config import Config
from haps_env.estimation.vae.estimator import Vae
from haps_env.physics.belief import Belief
from haps_env.simulation.information import InformationState

from ..baselines.methods import Baseline, make_baseline
from ..scoring.jobs import Entry
from ..training.learners import trainer_class
from ..training.trained import Trained

TRACE_ALONE = "vae-chance-white"


class _TraceAlone(Baseline):
    """`vae-chance`, on draws that take the whole error for white."""

    def belief(self, config: Config, info_state: InformationState) -> Belief:
        shaped = super().belief(config, info_state)
        white = shaped.estimate._replace(tilt_share=0 * shaped.estimate.tilt_share)
        return shaped._replace(estimate=white)


def promise_entries(vae: Vae | None, episodes: int) -> list[Entry]:
    """The methods whose outage is set against its target. All play the same `episodes`."""
    return [
        Entry("vae-chance", partial(make_baseline, "vae-chance", vae=vae), episodes),
        Entry(TRACE_ALONE, partial(_TraceAlone, "vae-chance", vae=vae), episodes),
        Entry("vae-wmmse", partial(make_baseline, "vae-wmmse", vae=vae), episodes),
    ]


def untrained(run: Trained) -> Trained:
    """The run with the weights that its training began from."""
    _, config, training = run.checkpoint.spec
    trainer_type = trainer_class(training.algorithm)
    with one_thread(), closing(trainer_type(config, training, run.vae)) as trainer:
        first = run.checkpoint._replace(tensors=trainer.tensors(), rounds=0, steps=0)
    return Trained(first.actor_only(), run.vae)
