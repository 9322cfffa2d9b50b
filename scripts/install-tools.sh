#!/bin/sh
# Installs whatever the build lacks, on Debian or Ubuntu: a C compiler, and Rust with rustfmt and clippy.
set -eu
cd "$(dirname "$0")/.."
. scripts/apt.sh
PATH="$HOME/.cargo/bin:$PATH"
wanted=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)

has() { command -v "$1" >/dev/null 2>&1; }
new_enough() { [ -n "$1" ] && [ "$(printf '%s\n' "$wanted" "$1" | sort -V | head -n 1)" = "$wanted" ]; }
rust_is_ready() {
    has cargo && new_enough "$(rustc --version 2>/dev/null | cut -d' ' -f2)" &&
        cargo fmt --version >/dev/null 2>&1 && cargo clippy --version >/dev/null 2>&1
}

install_rust() {
    if has rustup; then
        new_enough "$(rustc --version 2>/dev/null | cut -d' ' -f2)" || {
            rustup toolchain install stable --profile minimal
            rustup override set stable
        }
        rustup component add rustfmt clippy
        return
    fi
    apt_get update
    if new_enough "$(LC_ALL=C apt-cache policy rustc-web | sed -n 's/ *Candidate: \([0-9]\)/\1/p')"; then
        apt_get install ca-certificates rustc-web cargo-web rustfmt-web rust-web-clippy
    else
        apt_get install ca-certificates curl
        curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs | sh -s -- -y --profile minimal -c rustfmt -c clippy
    fi
}

has cc || need build-essential
rust_is_ready || install_rust
rust_is_ready || { echo "Rust $wanted or newer could not be installed; see https://rustup.rs." >&2; exit 1; }
