name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version: "1.26"
          cache: false
      - uses: actions/setup-java@v5
        with:
          distribution: temurin
          java-version: "17"
      - uses: actions/cache@v5
        with:
          path: |
            ~/.cache/kampa
            ~/.cargo/bin/cargo-deny
            ~/.cargo/registry
          key: test-${{ hashFiles('Cargo.lock', '**/go.sum', '**/pom.xml') }}
          restore-keys: test-
      - name: Install what .ci/run would need to be root for
        run: |
          sudo apt-get update
          sudo apt-get install --yes shellcheck lua-check checkstyle
          # The stand-in for the kubelet runs each pod in a user namespace.
          sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
      - name: Install Rust and cargo-deny
        run: |
          rustup toolchain install 1.95 --profile minimal --component clippy,rustfmt
          rustup default 1.95
          command -v cargo-deny || cargo install --locked cargo-deny@0.19.0
      - run: .ci/run
