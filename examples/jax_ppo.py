"""PPO in plain JAX on stored episodes: several seeds at once, which are then ranked.

All agents share one small network, and each acts on its own observation. The environment, the
updates and the seeds are one compiled function. The file stands alone, to be copied and changed.
"""

import argparse
from functools import partial

import jax
import jax.numpy as jnp

import haps_agents
import haps_env

STEPS, SEEDS, STORED_EPISODES = 10_000_000, 3, 1024
COPIES = 128  # an update follows one episode in each copy of the environment
WIDTH, MINIBATCHES, LEARNING_RATE = 64, 8, 3e-3
DISCOUNT, GAE_LAMBDA, CLIP, ENTROPY_WEIGHT, VALUE_WEIGHT = 0.95, 0.6, 0.2, 0.01, 0.5
REWARD_SCALE = 0.1


def first_layers(key, inputs, levels):
    """The last layer gives each level's logit and then the value. It starts near zero."""
    sizes, gains = (inputs, WIDTH, WIDTH, levels + 1), (2**0.5, 2**0.5, 0.01)
    return [
        (jax.nn.initializers.orthogonal(gain)(own, shape), jnp.zeros(shape[1]))
        for own, gain, *shape in zip(
            jax.random.split(key, 3), gains, sizes, sizes[1:], strict=False
        )
    ]


def logits_and_values(layers, scales, observations):
    """For arrays [..., size] of JAX's or of NumPy's."""
    mean, spread = scales
    hidden = (observations - mean) / spread
    for weight, bias in layers[:-1]:
        hidden = hidden @ weight + bias
        hidden = hidden * (hidden > 0)
    outputs = hidden @ layers[-1][0] + layers[-1][1]
    return outputs[..., :-1], outputs[..., -1]


def chosen(log_probs, actions):
    return (log_probs * jax.nn.one_hot(actions, log_probs.shape[-1])).sum(-1)


def play_episode(env, key, layers, scales):
    """Arrays [slot, copy, user, ...]. The values go one slot further than the others."""

    def slot(carried, key):
        state, observations = carried
        logits, values = logits_and_values(layers, scales, observations)
        actions = jax.random.categorical(key, logits)
        busy = env.action_masks(state)[..., 1]  # an idle user's beam is off at any level
        state, following, rewards, _, _ = env.step(state, actions)
        log_probs = chosen(jax.nn.log_softmax(logits), actions)
        return (state, following), (observations, actions, log_probs, busy, rewards, values)

    keys = jax.random.split(key, env.episode_slots + 1)
    (_, last), (*played, values) = jax.lax.scan(slot, env.reset(keys[0], COPIES), keys[1:])
    # The episode is cut short by a time limit, so the last state still has a value.
    return *played, jnp.concatenate([values, logits_and_values(layers, scales, last)[1][None]])


def own_advantages(rewards, values):
    """Generalised advantage estimation, for each agent's own reward."""

    def back(later, error):
        return (error + DISCOUNT * GAE_LAMBDA * later,) * 2

    errors = REWARD_SCALE * rewards + DISCOUNT * values[1:] - values[:-1]
    return jax.lax.scan(back, jnp.zeros_like(errors[0]), errors, reverse=True)[1]


def ppo_loss(layers, scales, batch, entropy_weight):
    """The clipped objective for the busy agents, and the critic's error for all of them."""
    observations, actions, old_log_probs, busy, advantages, returns = batch
    logits, values = logits_and_values(layers, scales, observations)
    log_probs = jax.nn.log_softmax(logits)
    ratio = jnp.exp(chosen(log_probs, actions) - old_log_probs)
    gain = jnp.minimum(ratio * advantages, ratio.clip(1 - CLIP, 1 + CLIP) * advantages)
    gain -= entropy_weight * (jnp.exp(log_probs) * log_probs).sum(-1)
    return -gain.mean(where=busy) + VALUE_WEIGHT * jnp.square(values - returns).mean()


def adam(learner, gradients, rate):
    """`learner` holds the layers, their two moments and the number of steps so far."""
    layers, first, second, count = learner
    first = jax.tree.map(lambda old, new: 0.9 * old + 0.1 * new, first, gradients)
    second = jax.tree.map(lambda old, new: 0.999 * old + 0.001 * new**2, second, gradients)
    rate *= jnp.sqrt(1 - 0.999 ** (count + 1)) / (1 - 0.9 ** (count + 1))
    layers = jax.tree.map(lambda it, m, v: it - rate * m / (v**0.5 + 1e-8), layers, first, second)
    return layers, first, second, count + 1


def train_one(env, updates, seed):
    """Returns the layers, the scales of the observations, and each update's mean reward."""
    for_layers, for_scales, for_updates = jax.random.split(jax.random.key(seed), 3)
    layers = first_layers(for_layers, env.observation_space.shape[0], int(env.action_space.n))
    samples = play_episode(env, for_scales, layers, (0.0, 1.0))[0]
    scales = samples.mean((0, 1, 2)), samples.std((0, 1, 2)).clip(0.05)  # some hardly vary

    def update(learner, number):
        share_left, key = 1 - number / updates, jax.random.fold_in(for_updates, number)
        *played, busy, rewards, values = play_episode(env, key, learner[0], scales)
        own = own_advantages(rewards, values)
        # With only its own advantage, an agent would ignore the harm that its beam does.
        team = jnp.broadcast_to(own.mean(-1, keepdims=True), own.shape)
        team = (team - team.mean(where=busy)) / team.std(where=busy)
        # The copies are independent, so a minibatch can be some of them, with no shuffling.
        batches = [
            column.swapaxes(0, 1).reshape(MINIBATCHES, -1, *column.shape[3:])
            for column in (*played, busy, team, own + values[:-1])
        ]

        def learn(learner, batch):
            gradients = jax.grad(ppo_loss)(learner[0], scales, batch, ENTROPY_WEIGHT * share_left)
            return adam(learner, gradients, LEARNING_RATE * share_left), None

        return jax.lax.scan(learn, learner, batches)[0], rewards.mean()

    zeros = jax.tree.map(jnp.zeros_like, layers)
    learner, rewards = jax.lax.scan(update, (layers, zeros, zeros, 0), jnp.arange(updates))
    return learner[0], scales, rewards


def best_levels(layers, scales, observations):
    return logits_and_values(layers, scales, observations)[0].argmax(-1)


def train(scenario, steps=STEPS, seeds=SEEDS, stored_episodes=STORED_EPISODES):
    """Returns a batched policy for each seed, and their steps. A step is a slot in one copy."""
    # The frame-loss reward has the optimum of the environment's own, with less noise.
    env = haps_env.functional_env(scenario, stored_episodes, "jax", reward="frame-loss")
    each_update = COPIES * env.episode_slots
    updates = max(steps // each_update, 1)
    print(f"Training {seeds} seeds for {updates * each_update:,} steps each", flush=True)
    trained = jax.device_get(jax.jit(jax.vmap(partial(train_one, env, updates)))(jnp.arange(seeds)))
    policies = []
    for seed in range(seeds):
        layers, scales, rewards = jax.tree.map(lambda it, seed=seed: it[seed], trained)
        print(f"seed {seed}: the training reward went from {rewards[0]:.3f} to {rewards[-1]:.3f}")
        policies.append(partial(best_levels, layers, scales))
    return policies, updates * each_update


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="suite-mini", help="a task of the suite")
    parser.add_argument("--steps", type=int, default=STEPS, help="slots to train each seed on")
    parser.add_argument("--seeds", type=int, default=SEEDS, help="how many train at once")
    parser.add_argument("--stored-episodes", type=int, default=STORED_EPISODES, help="to draw from")
    parser.add_argument("--episodes", type=int, default=500, help="live ones to score on")
    args = parser.parse_args()
    policies, steps = train(args.scenario, args.steps, args.seeds, args.stored_episodes)
    scoring = {"steps": steps, "episodes": args.episodes, "batched": True, "decentralised": True}
    for row in haps_agents.rank({"mine": policies}, args.scenario, **scoring):
        lead = f"{row['reward_difference']:+.3f} against edf"
        print(f"{row['rank'] or '-':>2}  {row['method']:<22}{row['reward']:7.3f}  {lead}")
