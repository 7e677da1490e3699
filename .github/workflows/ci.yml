name: CI

on:
  push:
    branches: [main]
    tags: ['v*']
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 20 }
      - run: bash .ci/run

  # Each binary is built on its own platform and tested there, and that very file is uploaded.
  binary:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { platform: linux-x64-gnu, os: ubuntu-22.04 }
          - { platform: linux-arm64-gnu, os: ubuntu-22.04-arm }
          - { platform: linux-x64-musl, os: ubuntu-24.04, musl: true }
          - { platform: linux-arm64-musl, os: ubuntu-24.04-arm, musl: true }
          - { platform: darwin-x64, os: macos-15-intel }
          - { platform: darwin-arm64, os: macos-15 }
          - { platform: win32-x64-msvc, os: windows-2025 }
          - { platform: win32-arm64-msvc, os: windows-11-arm }
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - if: ${{ !matrix.musl }}
        uses: actions/setup-node@v4
        with: { node-version: 22 }
      - if: ${{ !matrix.musl }}
        run: npm test
      - if: ${{ matrix.musl }}
        run: >
          docker run --rm -v "$PWD:/src" -w /src -e RUSTFLAGS="-C target-feature=-crt-static" rust:alpine
          sh -c "apk add --no-cache build-base nodejs npm && npm test"
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: unawait.${{ matrix.platform }}.node
          if-no-files-found: error

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [check, binary]
    runs-on: ubuntu-24.04
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 24 }
      - uses: actions/download-artifact@v4
        with: { path: artifacts, merge-multiple: true }
      - run: node scripts/build.mjs --js
      # Authenticates by trusted publishing, which each of the nine packages must allow for this workflow.
      - run: npm install --global npm@11 && node scripts/publish.mjs
