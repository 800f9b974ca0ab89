#!/usr/bin/env bash
# quickstart.sh [FILE]: counts the words of a text, by default Debian's 40 MB dictionary.
# It installs what is missing, builds, and uses a daemon of its own on a scratch directory.
# TOP=N prints that many words. CMAKE_OPTIONS are passed to CMake.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
file=${1:-/usr/share/dictd/gcide.dict.dz}
if (($# > 0)) && [[ ! -r $file || -d $file ]]; then
    echo "cannot read $file" >&2
    exit 2
fi

"$root/scripts/install-deps.sh"
read -ra options <<<"${CMAKE_OPTIONS:-}"
echo "Building in $root/build" >&2
"$root/scripts/build.sh" build "${options[@]}"
PATH=$root/build/bin:$PATH

scratch=$(mktemp -d)
export YAKJOB_SERVER=ipc://$scratch/socket
unset YAKJOB_KEY YAKJOB_SERVER_KEY
yakjobd --data-dir "$scratch/data" --listen "$YAKJOB_SERVER" --log-level warning &
daemon=$!
trap 'kill "$daemon" 2>/dev/null || true; wait; rm -rf "$scratch"' EXIT
until [[ -S $scratch/socket ]]; do
    # A daemon that could not start has said why.
    kill -0 "$daemon" 2>/dev/null
    sleep 0.02
done

yakjob load --format lines 1 -- "$file"
yakjob compile "$root/examples/wordcount.c" "$scratch/wordcount.bc"
yakjob run "$scratch/wordcount.bc" 1 2
yakjob scan 2 | LC_ALL=C sort -k2,2nr -k1,1 | awk -v top="${TOP:-10}" 'NR <= top'
