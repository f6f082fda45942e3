"""The report's table of what each method is, and of what it is in the paper."""

from collections.abc import Mapping
from typing import NamedTuple

from haps_env.config import Config

from ..baselines.about import about_baseline
from ..scoring.contenders import Contender, Own
from ..scoring.tables import Table
from ..training.run_folder import RunSpec

_IN_THE_PAPER = {
    "perfect-wmmse": "Baseline: perfect CSI",
    "feedback-wmmse": "Baseline: imperfect CSI",
    "sdr": "Baseline: SDR",
}
_OWN_METHOD = "★ The paper's own method"
_CHANGED_METHOD = f"{_OWN_METHOD}, with changes"
_PAPER = (
    "The paper is Physics-Informed Uncertainty-Aware Beamforming for HAPS Massive MIMO under "
    "Imperfect CSI, by Sarhan, Abdullah, Musri and Al-Hraishawi. Its VAE, a variational "
    "autoencoder, cleans each report. The tracker follows a user over many reports."
)


class Description(NamedTuple):
    """One method's row."""

    sentence: str
    in_the_paper: str = ""


def of_baseline(name: str, config: Config) -> Description:
    """For any of `ALL_BASELINES`."""
    return Description(about_baseline(name, config), _IN_THE_PAPER.get(name, ""))


def of_run(spec: RunSpec) -> Description:
    """For a trained policy."""
    _, config, training = spec
    estimates = "tracker's estimates" if training.track else "VAE's estimates"
    seen = f"the {estimates if training.vae else 'raw reports'}"
    if not training.uncertainty:
        seen += ", without their uncertainty"
    chosen = "beams and powers" if training.actions == "beams" else "powers"
    sentence = f"Agents that {training.algorithm.upper()} trained to choose {chosen} from {seen}."
    if training.algorithm != "maddpg":
        return Description(sentence)
    if training.neighbors is not None or training.track or config.has_traffic:
        return Description(sentence, "The paper's learner, on another task")
    if not (training.vae and training.uncertainty):
        return Description(sentence, "Ablation of the paper's method")
    as_written = training.name_marks()["paper"]
    return Description(sentence, _OWN_METHOD if as_written else _CHANGED_METHOD)


def of_contender(method: Contender, config: Config) -> Description:
    """For any method of a comparison."""
    if method.known_as:
        return of_baseline(method.known_as, config)
    if not isinstance(method, Own):
        return of_run(method.runs[0].checkpoint.spec)
    facts = method.described()
    if "precoder" in facts:
        return Description(f"Your precoder {facts['precoder']}, with the CSI {facts['csi']}.")
    return Description(f"Your policy {facts['policy']}.")


def methods_table(descriptions: Mapping[str, Description]) -> Table:
    """One line for each method, by its row's name."""
    cells = [[name, *description] for name, description in descriptions.items()]
    notes = [_PAPER]
    if any(it.in_the_paper == _CHANGED_METHOD for it in descriptions.values()):
        notes.append("The manual's page on the model lists those changes to the paper's learner.")
    return Table("The methods", ["Method", "What it is", "In the paper"], cells, notes, True)
