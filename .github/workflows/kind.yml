# Runs the tests of `make e2e-node` on kind, in place of the node that this target starts by itself.
name: End-to-end tests on kind

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    env:
      KAMPA_CACHE: /tmp/kampa-cache
      # The name that the getting-started page gives the image.
      KAMPA_E2E_IMAGE: registry.example/kampa:0.1.0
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
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - uses: helm/kind-action@v1
        with:
          cluster_name: kind
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - name: Build and load the images
        run: |
          cargo build --locked --workspace --bins
          load() {
            packaging/rootfs "target/debug/$1" dist/rootfs
            docker build --file deploy/Dockerfile --build-arg ROOTFS=prebuilt --tag "$2" .
            kind load docker-image "$2"
          }
          load kampa "$KAMPA_E2E_IMAGE"
          load orders-app registry.example/orders-app:1
      - name: Let the tests reach pods and Services, and the pods reach the tests' brokers
        run: |
          node=$(docker inspect --format '{{.NetworkSettings.Networks.kind.IPAddress}}' kind-control-plane)
          read -r bridge host < <(ip -json route get "$node" | jq -r '.[0] | "\(.dev) \(.prefsrc)"')
          sudo ip route add 10.244.0.0/16 via "$node"
          sudo ip route add 10.96.0.0/16 via "$node"
          sudo resolvectl dns "$bridge" 10.96.0.10
          sudo resolvectl domain "$bridge" default.svc.cluster.local orders.svc.cluster.local
          kind get kubeconfig >"$RUNNER_TEMP/kubeconfig"
          {
            echo "KAMPA_BED_HOST=$host"
            echo "KAMPA_E2E_KUBECONFIG=$RUNNER_TEMP/kubeconfig"
          } >>"$GITHUB_ENV"
      # Some tests send signals to the processes of pods, which takes root.
      - run: sudo --preserve-env env "PATH=$PATH" "HOME=$HOME" make e2e-node
