# Builds each wheel with the scripts of release/, and checks it on a machine of its own kind.
name: Wheels

on:
  workflow_dispatch:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    name: Build for ${{ matrix.name }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: linux-x86, runner: ubuntu-24.04, target: "" }
          - { name: linux-arm, runner: ubuntu-24.04-arm, target: "" }
          - { name: macos-x86, runner: macos-15-intel, target: "" }
          - { name: macos-arm, runner: macos-15, target: "" }
          # quinn does not compile on Windows.
          - { name: windows, runner: ubuntu-24.04, target: windows }
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: python bootstrap.py wheel ${{ matrix.target }}
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.name }}
          path: dist/*.whl
          if-no-files-found: error

  check:
    name: Check on ${{ matrix.name }}
    needs: build
    # One platform's failed build must not stop the others' checks.
    if: ${{ !cancelled() }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: linux-x86, runner: ubuntu-24.04 }
          - { name: linux-arm, runner: ubuntu-24.04-arm }
          - { name: macos-x86, runner: macos-15-intel }
          - { name: macos-arm, runner: macos-15 }
          - { name: windows, runner: windows-2025 }
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - uses: actions/download-artifact@v5
        with:
          name: ${{ matrix.name }}
          path: dist
      - run: python -m pip install --constraint requirements.lock . uv
      - run: python -m release.check_wheel
