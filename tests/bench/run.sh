#!/usr/bin/env bash
# Installs the peers, builds, and runs the benchmark. See --help, and docs/performance.md.
set -euo pipefail
cd "$(dirname "$0")/../.."

scripts/install-deps.sh bench
scripts/build.sh
scripts/install-peers.sh
PYTHONPATH=$PWD/tests/system:$PWD/api/python exec /usr/bin/python3 tests/bench/bench.py "$@"
