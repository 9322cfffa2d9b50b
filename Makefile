# Rustup's toolchain, where there is one, comes before the distribution's.
export PATH := $(HOME)/.cargo/bin:$(PATH)

.PHONY: demo test build tools

## Simulates a quadruped's walk, processes it and names the report.
demo: build
	target/release/surefoot demo -o out/demo

## Checks formatting and lints, and runs the tests. SUREFOOT_DATA adds those on real recordings.
test: tools
	cargo fmt --all --check
	cargo clippy --locked --all-targets -- -D warnings
	cargo test --locked $(if $(SUREFOOT_DATA),-- --include-ignored)

## Builds target/release/surefoot.
build: tools
	cargo build --locked --release

tools:
	@scripts/install-tools.sh
