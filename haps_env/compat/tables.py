"""The paths and names of earlier releases, and what each is today."""

# Old module: new module. A package's entry covers its modules too, unless one has its own.
MOVED_MODULES = {
    "haps_env.action_checks": "haps_env.tasks.action_checks",
    "haps_env.actions": "haps_env.tasks.actions",
    "haps_env.arrays": "haps_env.support.arrays",
    "haps_env.beams": "haps_env.simulation.beams",
    "haps_env.beamspace": "haps_env.tasks.beamspace",
    "haps_env.channel_history": "haps_env.simulation.channel_history",
    "haps_env.channels.trace_file": "haps_env.channels.traces.file",
    "haps_env.codeword_mean": "haps_env.estimation.tracker.codeword_mean",
    "haps_env.compact": "haps_env.tasks.compact",
    "haps_env.downlink": "haps_env.simulation.downlink",
    "haps_env.envs.batching": "haps_env.wrappers.batching",
    "haps_env.envs.factory": "haps_env.wrappers.factory",
    "haps_env.envs.layer": "haps_env.envs.interface",
    "haps_env.estimators": "haps_env.estimation.estimators",
    "haps_env.feedback_link": "haps_env.simulation.feedback_link",
    "haps_env.hindsight": "haps_env.estimation.tracker.combiner",
    "haps_env.knowledge": "haps_env.physics.knowledge",
    "haps_env.layers": "haps_env.support.dense",
    "haps_env.memory": "haps_env.support.memory",
    "haps_env.news": "haps_env.estimation.tracker.report_timing",
    "haps_env.observations": "haps_env.tasks.observations",
    "haps_env.pointing_filter": "haps_env.estimation.tracker.pointing_filter",
    "haps_env.progress": "haps_env.support.progress",
    "haps_env.quantisers": "haps_env.simulation.quantisers",
    "haps_env.queues": "haps_env.simulation.queues",
    "haps_env.randomness": "haps_env.support.randomness",
    "haps_env.report_law": "haps_env.estimation.tracker.report_model",
    "haps_env.scatter_filter": "haps_env.estimation.tracker.scatter_filter",
    "haps_env.scatter_law": "haps_env.estimation.tracker.scatter_model",
    "haps_env.settings": "haps_env.support.settings",
    "haps_env.sight": "haps_env.simulation.information",
    "haps_env.simulator": "haps_env.simulation.simulator",
    "haps_env.storage": "haps_env.support.storage",
    "haps_env.support.recycler": "haps_env.compat.retired",
    "haps_env.task": "haps_env.tasks.task",
    "haps_env.threads": "haps_env.support.threads",
    "haps_env.torch_state": "haps_env.support.torch_state",
    "haps_env.traces": "haps_env.channels.traces",
    "haps_env.tracker": "haps_env.estimation.tracker.tracker",
    "haps_env.traffic": "haps_env.simulation.traffic",
    "haps_env.vae": "haps_env.estimation.vae",
    "haps_env.wrappers.recipe": "haps_env.wrappers.spec",
    "haps_env.wrappers.sighted": "haps_env.wrappers.csi",
    "haps_agents.baselines.blind": "haps_agents.baselines.open_loop",
    "haps_agents.experiments.capacity": "haps_agents.scoring.capacity",
    "haps_agents.experiments.cluster": "haps_agents.workers.cluster",
    "haps_agents.experiments.comparison": "haps_agents.scoring.comparison",
    "haps_agents.experiments.contenders": "haps_agents.scoring.contenders",
    "haps_agents.experiments.evaluation": "haps_agents.experiments.retired",
    "haps_agents.experiments.figures": "haps_agents.reporting.figures",
    "haps_agents.experiments.jobs": "haps_agents.workers.jobs",
    "haps_agents.experiments.labels": "haps_agents.reporting.labels",
    "haps_agents.experiments.learning_curves": "haps_agents.reporting.learning_curves",
    "haps_agents.experiments.looks": "haps_agents.reporting.looks",
    "haps_agents.experiments.notes": "haps_agents.scoring.notes",
    "haps_agents.experiments.publishing": "haps_agents.reporting.publishing",
    "haps_agents.experiments.report": "haps_agents.reporting.report",
    "haps_agents.experiments.scoring": "haps_agents.scoring.jobs",
    "haps_agents.experiments.summary": "haps_agents.reporting.summary",
    "haps_agents.experiments.sweeps": "haps_agents.scoring.sweeps",
    "haps_agents.experiments.tables": "haps_agents.scoring.tables",
    "haps_agents.experiments.training": "haps_agents.training.jobs",
    "haps_agents.experiments.transport": "haps_agents.workers.transport",
    "haps_agents.experiments.video": "haps_agents.reporting.video",
    "haps_agents.experiments.workers": "haps_agents.workers.local",
    "haps_agents.maddpg.actors": "haps_agents.maddpg.designs.base",
    "haps_agents.maddpg.critics": "haps_agents.maddpg.designs.pooled_critic",
    "haps_agents.maddpg.layers": "haps_agents.maddpg.designs.networks",
    "haps_agents.maddpg.neighbor_actor": "haps_agents.maddpg.designs.neighbors",
    "haps_agents.maddpg.networks": "haps_agents.maddpg.designs.networks",
    "haps_agents.maddpg.power": "haps_agents.maddpg.designs.queues",
    "haps_agents.maddpg.run": "haps_agents.training.loop",
    "haps_agents.maddpg.run_folder": "haps_agents.training.run_folder",
    "haps_agents.maddpg.tensorboard_log": "haps_agents.training.tensorboard_log",
    "haps_agents.maddpg.trained": "haps_agents.training.trained",
    "haps_agents.maddpg.unfamiliar": "haps_agents.training.unfamiliar",
    "haps_agents.maddpg.varied": "haps_agents.training.varied",
    "haps_agents.maddpg.wrapped_actors": "haps_agents.maddpg.designs.wrapped_actors",
    "haps_agents.maddpg.wrapped_design": "haps_agents.maddpg.designs.wrapped",
    "haps_agents.maddpg.wrapping": "haps_agents.training.wrapping",
}

_SCALARS = (
    "NUM_SCALARS TRACE GAIN PREVIOUS_SINR RICIAN SCALAR_LOW SCALAR_HIGH NUM_QUEUE_SCALARS BUSY "
    "BACKLOG SLOTS_LEFT NEEDED_RATE queue_scalars scalars with_previous_sinr"
)
_RETIRED = "haps_env.compat.retired"
_DESIGNS = "haps_agents.maddpg.designs"

# Today's module: {a name that it once had: where that is now}. A place is a name in the same
# module, "module:name", or "module:" where the name is unchanged.
OLD_NAMES: dict[str, dict[str, str]] = {
    "haps_agents.scoring.jobs": dict.fromkeys(
        ("import_policy", "policy_entry"), "haps_agents.experiments.retired:"
    ),
    "haps_agents.scoring.tables": {
        "HEADINGS": "haps_agents.reporting.labels:METRICS",
        "summary_table": "haps_agents.reporting.summary:",
    },
    f"{_DESIGNS}.base": {
        "DenseActor": f"{_DESIGNS}.paper:",
        "WindowActor": f"{_DESIGNS}.window:",
        "window_basis": f"{_DESIGNS}.window:",
    },
    f"{_DESIGNS}.pooled_critic": {"DenseCritic": f"{_DESIGNS}.paper:"},
    f"{_DESIGNS}.queues": {"GateActor": f"{_DESIGNS}.power:"},
    "haps_agents.maddpg.policy": {"load_policy": "haps_agents.training.policy:"},
    "haps_agents.maddpg.trainer": {
        "DivergedError": "haps_agents.training.metrics:",
        "resolve_device": "haps_agents.training.trainer:",
    },
    "haps_env.config": {
        "make_config": "haps_env.simulation.configure:",
        "override": "haps_env.simulation.configure:",
        "settings_of_trace": "haps_env.channels.traces.settings:",
    },
    "haps_env.channels.traces.axes": dict.fromkeys(
        ("AXES", "parse_axes"), "haps_env.support.trace_axes:"
    ),
    "haps_env.simulation.information": {"Sight": "InformationState"},
    "haps_env.estimation.tracker.combiner": {"Hindsight": "EstimateCombiner"},
    "haps_env.estimation.tracker.report_timing": {
        "News": "ReportTiming",
        "NewsReader": "ReportTimer",
    },
    "haps_env.estimation.tracker.report_model": {"report_law": "report_model"},
    "haps_env.estimation.tracker.scatter_model": {"scatter_law": "scatter_model"},
    "haps_env.tasks.observations": dict.fromkeys(_SCALARS.split(), "haps_env.simulation.scalars:"),
    "haps_env.tasks.action_checks": {"stack_actions": f"{_RETIRED}:"},
    "haps_env.tasks.actions": {
        "check_action": "haps_env.tasks.action_checks:",
        "check_actions": "haps_env.tasks.action_checks:",
        "shaped_actions": "haps_env.tasks.action_checks:",
        "stack_actions": f"{_RETIRED}:",
    },
    "haps_env.envs.interface": {"Layer": "ArrayEnv", "Step": "StepResult", "View": "Observed"},
    "haps_env.envs.joint": {"SingleLayer": "GymnasiumApi", "VectorLayer": "VectorApi"},
    "haps_env.envs.parallel": {"ParallelLayer": "ParallelApi"},
    "haps_env.wrappers.csi": {"SightedWrapper": "CsiWrapper"},
    "haps_env.wrappers.foreign": {"as_layer": "as_array_env"},
    "haps_env.wrappers.spec": {"Recipe": "WrapperCall"},
    "haps_env.interop._copies": {"Step": "BatchStep"},
    "haps_env.benchmark.policy": {
        "evaluate": "haps_env.benchmark.evaluation:",
        "score_policy": f"{_RETIRED}:",
    },
    "haps_env.benchmark.evaluation": {"score_policy": f"{_RETIRED}:"},
    "haps_env.benchmark.result": dict.fromkeys(
        ("bootstrap_mean", "interquartile_mean"), "haps_env.benchmark.intervals:"
    ),
    "haps_env.benchmark.protocol": {
        "METRICS": "haps_env.benchmark.result:",
        "Sight": "InformationState",
        "Watcher": f"{_RETIRED}:",
    },
}

# Today's module: {"Class.old_member": today's member, or "module:name" of a retired one}.
OLD_MEMBERS: dict[str, dict[str, str]] = {
    "haps_env.simulation.information": {"InformationState.observations": f"{_RETIRED}:"},
    "haps_env.estimation.tracker.pointing_filter": {"PointingFilter.sure": "locked"},
    "haps_env.simulation.downlink": {"Downlink.traffic_info": "optional_info"},
    "haps_env.simulation.simulator": {"Simulator.report": f"{_RETIRED}:"},
    "haps_env.envs.interface": {"ArrayEnv.views": "observed_slots", "Observed.sight": "info_state"},
    "haps_env.envs.joint": {"HapsVectorEnv.final_knowledge": f"{_RETIRED}:"},
    f"{_DESIGNS}.base": {"Design.actor_class": f"{_RETIRED}:"},
}

_SIGHT, _HOODS = {"sight": "info_state"}, {"hoods": "neighborhoods"}

# Today's module: {an old keyword of its functions and methods: today's keyword}.
OLD_KEYWORDS: dict[str, dict[str, str]] = {
    "haps_env.benchmark.policy": _SIGHT | _HOODS,
    "haps_env.benchmark.method": _SIGHT,
    "haps_env.envs.interface": _SIGHT,
    "haps_env.estimation.tracker.codeword_mean": {"news": "timing"},
    "haps_env.estimation.tracker.scatter_filter": {"law": "model", "seen": "measured"},
    "haps_env.estimation.tracker.pointing_filter": {"blur": "cosine_variance"},
    "haps_env.tasks.beamspace": _HOODS,
    "haps_agents.baselines.methods": _SIGHT,
    "haps_agents.baselines.robust": _SIGHT,
    "haps_agents.baselines.schedulers": _SIGHT,
    "haps_agents.baselines.sdr": _SIGHT,
    "haps_agents.baselines.span": _SIGHT,
    "haps_agents.maddpg.policy": _HOODS,
    "haps_agents.training.policy": _SIGHT,
}

# Today's module: {function: "module:name" of a decorator that gives it a retired argument}.
OLD_ARGUMENTS = {"haps_env.benchmark.protocol": {"play": f"{_RETIRED}:with_watch"}}
