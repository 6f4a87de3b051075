# The jobs that compile can write nothing, and those that publish compile nothing.
name: Release

on:
  push:
    tags: ["v[0-9]*"]

permissions: {}

defaults:
  run:
    shell: bash

jobs:
  test:
    uses: ./.github/workflows/ci.yml
    permissions:
      contents: read

  linux:
    strategy:
      matrix:
        include:
          - {arch: amd64, runner: ubuntu-24.04}
          - {arch: arm64, runner: ubuntu-24.04-arm}
    runs-on: ${{ matrix.runner }}
    # As in deploy/Dockerfile. Its C library is older than the runner's, so the binary runs on more systems.
    container: rust:1.95-bookworm
    timeout-minutes: 60
    permissions:
      contents: read
    env:
      ARCH: ${{ matrix.arch }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version: "1.26"
          check-latest: true
          cache: false
      - name: Install Debian's fixes to the libraries and the CAs that go into the image
        run: apt-get update && apt-get upgrade --yes
      - run: IMAGE="ghcr.io/${GITHUB_REPOSITORY,,}" make dist rootfs
      - name: Check that the tag is the version
        run: test "$(dist/rootfs/kampa --version)" = "kampa ${GITHUB_REF_NAME#v}"
      - name: Keep one of the two charts
        if: matrix.arch != 'amd64'
        run: rm dist/release/*.tgz
      - uses: actions/upload-artifact@v6
        with:
          name: release-linux-${{ matrix.arch }}
          path: dist/release/kampa-*
          if-no-files-found: error
      - name: Pack the image's files, since an artifact keeps no modes
        run: tar -cf "rootfs-$ARCH.tar" dist/rootfs
      - uses: actions/upload-artifact@v6
        with:
          name: rootfs-${{ matrix.arch }}
          path: rootfs-*.tar
          if-no-files-found: error

  macos:
    strategy:
      matrix:
        include:
          - {arch: amd64, runner: macos-15-intel}
          - {arch: arm64, runner: macos-15}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - run: make dist
      - uses: actions/upload-artifact@v6
        with:
          name: release-macos-${{ matrix.arch }}
          path: dist/release/kampa-*
          if-no-files-found: error

  image:
    needs: [test, linux, macos]
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v7
        with:
          pattern: rootfs-*
          merge-multiple: true
      - name: Build
        run: |
          for arch in amd64 arm64; do
            rm -rf dist && tar -xf "rootfs-$arch.tar"
            buildah build --file deploy/Dockerfile --build-arg ROOTFS=prebuilt --platform "linux/$arch" --manifest kampa \
              --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" .
          done
      - name: Push
        env:
          TOKEN: ${{ github.token }}
        run: |
          buildah login --username "$GITHUB_ACTOR" --password-stdin ghcr.io <<<"$TOKEN"
          buildah manifest push --all kampa "docker://ghcr.io/${GITHUB_REPOSITORY,,}:${GITHUB_REF_NAME#v}"

  release:
    needs: image
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          pattern: release-*
          merge-multiple: true
      - name: Publish
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          sha256sum kampa-* >SHA256SUMS
          if [[ $GITHUB_REF_NAME == *-* ]]; then early=true; else early=false; fi
          gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes --prerelease="$early" kampa-* SHA256SUMS
