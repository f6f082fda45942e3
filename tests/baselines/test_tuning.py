import haps_env
from haps_agents.baselines.tuning import tuned_once


def test_a_baseline_is_tuned_again_when_its_channel_function_has_changed():
    fade, searches = [1.0], []

    def channel(config, rng, slots):
        return fade[0] * haps_env.channels.builtin_channel(config, rng, slots)

    search = tuned_once(lambda config, vae: searches.append(fade[0]))
    config = haps_env.make_config("small", channel=channel, max_cycles=2)
    for fade[0] in (1.0, 1.0, 0.5):
        search(config, None)
    assert searches == [1.0, 0.5]
