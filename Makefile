SHELL := bash
# Rustup's toolchain, where there is one, comes before the distribution's.
export PATH := $(HOME)/.cargo/bin:$(PATH)
CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/surefoot
WITH_ROS := . $(CACHE)/ros/env.sh && scripts/ros/with-interfaces.sh
LINTERS := $(CACHE)/linters-2
PEERS := $(CACHE)/peers-$(firstword $(shell cksum scripts/bench/requirements.txt))
TEST_FLAGS := $(if $(SUREFOOT_DATA),-- --include-ignored)

.PHONY: demo demo-ros test test-all test-without-ros build dist bench licences tools ros lint-python

## Simulates a quadruped's walk, processes it and names the report.
demo: build
	target/release/surefoot demo -o out/demo

## Replays that walk through the ROS 2 nodes.
demo-ros: ros
	$(WITH_ROS) cargo build --locked --release --workspace
	$(WITH_ROS) scripts/ros/isolated.sh scripts/ros/demo.sh target/release out/demo-ros

## Checks formatting and lints, and runs the tests. SUREFOOT_DATA adds those on real recordings.
test: tools lint-python
	cargo fmt --all --check
	@scripts/ros/install.sh $(CACHE)/ros; case $$? in 0) $(MAKE) test-all;; 3) $(MAKE) test-without-ros;; *) false;; esac

test-all:
	$(WITH_ROS) cargo test --locked --workspace $(TEST_FLAGS)
	$(WITH_ROS) cargo clippy --locked --workspace --all-targets -- -D warnings
	$(WITH_ROS) cargo build --locked --workspace --bins --tests
	$(WITH_ROS) env SUREFOOT_PROGRAMS=$(or $(CARGO_TARGET_DIR),target)/debug scripts/ros/isolated.sh python3 -B -m unittest discover -v -s crates/ros/tests

test-without-ros:
	cargo test --locked $(TEST_FLAGS)
	cargo clippy --locked --all-targets -- -D warnings
	@echo "The nodes were NOT tested, since this machine has no ROS 2 and cannot take its wheels."

## Builds target/release/surefoot.
build: tools
	cargo build --locked --release

## Packs it into a release archive in out/.
dist: build
	scripts/dist.sh

## Measures the stages beside their peers. Takes BAG, TRUTH, CONFIG, FLAGS, GRAPH, PAIRS and NETWORKS; see docs/performance.md.
bench: tools $(PEERS)/ready
	cargo build --locked --release --bins --example decoded --example disparity --example networks
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(PEERS)/bin/python -B scripts/bench/main.py --flags="$(FLAGS)" \
		$(if $(BAG),--bag "$(BAG)") $(if $(TRUTH),--truth "$(TRUTH)") $(if $(CONFIG),--config "$(CONFIG)") \
		$(if $(GRAPH),--graph "$(GRAPH)") $(if $(PAIRS),--pairs "$(PAIRS)") \
		$(if $(NETWORKS),--networks "$(NETWORKS)")

## Checks the dependencies' licences against deny.toml.
licences: tools
	cargo deny --version >/dev/null 2>&1 || cargo install --locked cargo-deny
	cargo deny --workspace check licenses

lint-python: $(LINTERS)/ready
	$(LINTERS)/bin/ruff check --no-cache
	$(LINTERS)/bin/ruff format --no-cache --check
	$(LINTERS)/bin/mypy

$(LINTERS)/ready: PACKAGES := ruff==0.17.9 mypy==2.5.0 'numpy>=2.2,<2.5'
$(PEERS)/ready: PACKAGES := -r scripts/bench/requirements.txt
$(LINTERS)/ready $(PEERS)/ready:
	. scripts/apt.sh && need python3-venv
	/usr/bin/python3 -m venv $(@D) && $(@D)/bin/pip install -q --only-binary :all: $(PACKAGES)
	touch $@

ros: tools
	@scripts/ros/install.sh $(CACHE)/ros

tools:
	@scripts/install-tools.sh
