#!/usr/bin/env bash
# Installs the peers, builds, and runs the benchmark. See --help, and docs/performance.md.
set -euo pipefail
cd "$(dirname "$0")/../.."

scripts/install-deps.sh bench
scripts/build.sh
scripts/install-peers.sh
export PYTHONPATH=$PWD/tests/system:$PWD/tests/system/gateway:$PWD/api/python
exec build/current/bin/python tests/bench/bench.py "$@"
