#!/usr/bin/env bash
# Installs the peers, builds, and runs the benchmark. See --help, and docs/performance.md.
set -euo pipefail
cd "$(dirname "$0")/../.."

scripts/install-deps.sh bench
scripts/build.sh
if [[ ! -d build/peers/node_modules/@duckdb/node-api ]]; then
    mkdir -p build/peers
    npm install --silent --prefix build/peers @duckdb/node-api@1.5.6-r.1
fi
PYTHONPATH=$PWD/tests/system:$PWD/api/python exec /usr/bin/python3 tests/bench/bench.py "$@"
