name: tests
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    # Debian has Chromium as a plain package.
    runs-on: ubuntu-latest
    container: python:${{ matrix.python }}-bookworm
    timeout-minutes: 30
    strategy:
      matrix:
        python: ["3.11", "3.12"]
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
