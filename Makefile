PYTHON ?= python3
BIN := .venv/bin
PINNED := -c constraints.txt
RECIPE := --steps 420 --episodes 2
export WANDB_MODE := disabled

.PHONY: demo test test-slow docs oldest lint interop bench leaderboard vae policies tuned

# The paper's comparison, and then MADDPG learning the suite's first task. Run again, it resumes.
demo: .venv/.base
	$(BIN)/python evaluate.py --scenario paper --max-cycles 10 --episodes 100 --workers 2 \
	  --methods maddpg perfect-wmmse feedback-wmmse feedback-mrt --out report/paper
	$(BIN)/python train.py --scenario suite-mini --steps 48000 --checkpoint-every 3200 \
	  --out runs/demo-mini --resume
	$(BIN)/python evaluate.py runs/demo-mini --episodes 100 --workers 2 \
	  --methods maddpg edf constant --out report/suite-mini

test: .venv/.test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

# The tests that need other processes, a browser, long training or a large sample.
test-slow: .venv/.test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

# The tests, on the lowest version that setup.cfg allows of everything but torch.
TESTS ?= -n 2
oldest: .venvs/oldest/.done
	.venvs/oldest/bin/python -m pytest $(TESTS)

# The manual as a site: site/index.html
docs: .venv/.docs
	$(BIN)/python docs/build.py

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# These libraries pin versions that clash, so each has a virtual environment of its own.
interop: .venvs/benchmarl/.done .venvs/agilerl/.done .venvs/rllib/.done .venvs/jaxmarl/.done
	for name in mappo masac maddpg; do \
	  .venvs/benchmarl/bin/python examples/benchmarl_algorithms.py --algorithm $$name $(RECIPE) || exit 1; \
	done
	.venvs/benchmarl/bin/python examples/benchmarl_algorithms.py --algorithm qmix --scenario xr $(RECIPE)
	.venvs/benchmarl/bin/python examples/benchmarl_defaults.py $(RECIPE)
	.venvs/agilerl/bin/python examples/agilerl_matd3.py $(RECIPE)
	.venvs/rllib/bin/python examples/rllib_adapter.py
	for name in benchmarl jaxmarl; do \
	  .venvs/$$name/bin/python -m pytest tests/interop/test_stored_elsewhere.py -k $$name || exit 1; \
	done

# Guards against regressions. All of them run, even if one is past a limit.
bench: .venv/.test .venvs/sionna/.done .venvs/jaxmarl/.done
	status=0; \
	$(BIN)/python benchmarks/environment.py --sionna-python .venvs/sionna/bin/python || status=1; \
	$(BIN)/python benchmarks/stored.py || status=1; \
	.venvs/jaxmarl/bin/python benchmarks/stored.py --jaxmarl || status=1; \
	$(BIN)/python benchmarks/threads.py || status=1; \
	$(BIN)/python benchmarks/methods.py || status=1; \
	$(BIN)/python benchmarks/tracker.py --speed-only || status=1; \
	$(BIN)/python benchmarks/adapters.py || status=1; \
	$(BIN)/python benchmarks/scoring.py || status=1; \
	$(BIN)/python benchmarks/parallel.py || status=1; \
	exit $$status

leaderboard: .venv/.test .venvs/benchmarl/.done
	$(BIN)/python benchmarks/leaderboard.py
	.venvs/benchmarl/bin/python benchmarks/leaderboard.py --benchmarl

vae: .venv/.base
	$(BIN)/python -m haps_env.estimation.vae --train

policies: .venv/.base
	$(BIN)/python benchmarks/policies.py

tuned: .venv/.base
	$(BIN)/python benchmarks/tuned.py

# Torch goes in first, so that nothing else chooses its version.
.venv/.base: setup.cfg constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q $(PINNED) torch
	$(BIN)/python -m pip install -q $(PINNED) -e .
	touch $@

.venv/.test .venv/.docs: .venv/.%: .venv/.base
	$(BIN)/python -m pip install -q $(PINNED) -e ".[$*]"
	touch $@

NEEDS_benchmarl := benchmarl pytest hypothesis
NEEDS_jaxmarl := jaxmarl pytest hypothesis
NEEDS_agilerl := agilerl peft
NEEDS_rllib := "ray[rllib]"
NEEDS_sionna := sionna-no-rt
NEEDS_oldest := -c .venvs/oldest.txt -e ".[test]"

.venvs/oldest/.done: .venvs/oldest.txt

.venvs/oldest.txt: setup.cfg
	mkdir -p $(@D)
	sed -nE '/ torch>=/d; s/^(.* )?([[:alnum:]_-]+)(\[.*\])?>=([0-9.]+)$$/\2==\4/p' $< > $@

.venvs/%/.done: setup.cfg constraints.txt
	test -x $(@D)/bin/python || $(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install -q $(PINNED) torch
	$(@D)/bin/python -m pip install -q $(PINNED) -e . $(NEEDS_$*)
	touch $@
