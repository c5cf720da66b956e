#!/bin/sh
# Installs feederforge into a new environment at $1, and compiles its solvers into
# $FEEDERFORGE_CACHE_DIR. Run it from the repository's root.
set -eu
python3 -m venv "$1"
"$1/bin/pip" install --quiet --no-cache-dir --constraint constraints.txt '.[tracing]'

compile() {
    for service in "$@"; do
        "$prefix/bin/feederforge" serve "$service" --exit-when-ready --log-level warning \
            --listen 127.0.0.1:0 --evaluator unix:unused
    done
}
prefix=$1
compile evaluator reconfiguration maintenance &
compile conductors layout
wait $!
