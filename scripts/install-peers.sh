#!/usr/bin/env bash
# Installs what the tests and the benchmark use besides Debian's packages: DuckDB and Apache Arrow
# from npm into build/peers, and a Python with the current libraries for data into build/current.
set -euo pipefail
cd "$(dirname "$0")/.."

modules=build/peers/node_modules
if [[ ! -d $modules/@duckdb/node-api || ! -d $modules/apache-arrow ]]; then
    mkdir -p build/peers
    npm install --silent --no-audit --no-fund --ignore-scripts --prefix build/peers \
        @duckdb/node-api@1.5.6-r.1 apache-arrow@21.2.0
fi

libraries=(pandas pyarrow polars dask distributed pyzmq pytest pytest-xdist)
if ! build/current/bin/python -c 'import distributed, duckdb, polars, xdist' 2>/dev/null; then
    rm -rf build/current
    if command -v micromamba >/dev/null; then
        micromamba create --yes --quiet --prefix "$PWD/build/current" --override-channels \
            --channel conda-forge python=3.13 python-duckdb "${libraries[@]}"
    else
        /usr/bin/python3 -m venv build/current
        build/current/bin/pip install --quiet duckdb "${libraries[@]}"
    fi
fi
