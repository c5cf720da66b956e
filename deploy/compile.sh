#!/bin/sh
# Compiles the solvers of the environment at $1 into $FEEDERFORGE_CACHE_DIR, on two cores.
set -eu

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
