#!/bin/sh
# Packs the built command with its docs and examples into out/surefoot-VERSION-MACHINE-linux.tar.gz.
set -eu
cd "$(dirname "$0")/.."
name="surefoot-$(target/release/surefoot --version | cut -d' ' -f2)-$(uname -m)-linux"
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

install -Ds target/release/surefoot "$stage/$name/bin/surefoot"
cp -r README.md LICENSE-APACHE LICENSE-MIT config docs urdf "$stage/$name"
cargo tree --locked -p surefoot -e normal --prefix none --no-dedupe --format '{p}: {l}' |
    grep -v '^surefoot' | sort -u >"$stage/$name/THIRD-PARTY.txt"
mkdir -p out
tar -C "$stage" --owner=0 --group=0 -czf "out/$name.tar.gz" "$name"
echo "out/$name.tar.gz"
