#!/usr/bin/env bash
# Installs DuckDB and Apache Arrow from npm into build/peers, for the tests and the benchmark.
set -euo pipefail
cd "$(dirname "$0")/.."

modules=build/peers/node_modules
if [[ ! -d $modules/@duckdb/node-api || ! -d $modules/apache-arrow ]]; then
    mkdir -p build/peers
    npm install --silent --no-audit --no-fund --ignore-scripts --prefix build/peers \
        @duckdb/node-api@1.5.6-r.1 apache-arrow@21.2.0
fi
