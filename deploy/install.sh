#!/bin/sh
# Installs feederforge into a new environment at $1, and compiles its solvers into
# $FEEDERFORGE_CACHE_DIR. Run it from the repository's root.
set -eu
python3 -m venv "$1"
"$1/bin/pip" install --quiet --no-cache-dir --constraint constraints.txt '.[tracing]'
deploy/compile.sh "$1"
