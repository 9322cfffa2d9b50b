# This workflow has not been tried on GitHub, and the tests have not been run on aarch64.
name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 90
    env:
      # Both save disk space, of which a hosted runner has little.
      CARGO_INCREMENTAL: 0
      CARGO_PROFILE_DEV_DEBUG: 0
    steps:
      - uses: actions/checkout@v5
      - name: Allow the network namespaces that the nodes' tests run in
        run: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
      - run: make test

  licences:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - run: make licences
