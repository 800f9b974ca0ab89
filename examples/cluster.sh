#!/usr/bin/env bash
# cluster.sh [FILE]: installs what is missing, builds, and runs cluster.py.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
"$root/scripts/install-deps.sh" python
"$root/scripts/build.sh"
PATH=$root/build/bin:$PATH PYTHONPATH=$root/api/python \
    exec /usr/bin/python3 "$root/examples/cluster.py" "$@"
