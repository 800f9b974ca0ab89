#!/usr/bin/env bash
# Builds the fuzz targets in build/fuzz.
set -euo pipefail
cd "$(dirname "$0")/../.."

CC=clang-22 CXX=clang++-22 scripts/build.sh build/fuzz -DYAKJOB_WERROR=ON \
    -DYAKJOB_SANITIZE=fuzzer-no-link,address,undefined -- fuzzers
