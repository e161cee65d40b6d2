# Builds the four archives for each pull request, and releases them for a tag. See docs/contributing/releasing.md.
name: Release

on:
  pull_request:
  push:
    tags: [binary/v*]

permissions: {}

concurrency:
  group: release-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  build:
    name: Build ${{ matrix.target }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04, target: x86_64-unknown-linux-musl }
          - { runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-musl }
          - { runner: macos-15-intel, target: x86_64-apple-darwin }
          - { runner: macos-15, target: aarch64-apple-darwin }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    permissions:
      contents: read
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - name: Refuse to release on another host
        if: github.event_name == 'push' && github.server_url != 'https://github.com'
        run: |
          echo "::error::A release needs github.com, for its artifacts and for ghcr.io. Elsewhere, use the input 'download-url'."
          exit 1
      - uses: actions/checkout@de0fac2e4500dabe0009e67214ff5f5447ce83dd # v6.0.2
        with:
          persist-credentials: false
      - name: Install Rust and dist
        run: |
          .github/scripts/set-up-rust.sh "$TARGET"
          pipx install "$(grep cargo-dist .ci/requirements.txt)"
      - run: .github/scripts/build-archive.sh "$TARGET"
      - uses: actions/upload-artifact@043fb46d1a93c77aae656e7c1c64a875d1fc6a0a # v7.0.1
        with:
          name: built-${{ matrix.target }}
          path: target/distrib/*.tar.xz
          if-no-files-found: error
          overwrite: true

  release:
    name: Release
    if: github.event_name == 'push'
    needs: build
    uses: ./.github/workflows/action-release.yml
    permissions:
      attestations: write # These four are explained where they are used.
      contents: write
      id-token: write
      packages: write
