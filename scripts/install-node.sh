#!/usr/bin/env bash
# scripts/install-node.sh VERSION FOLDER: installs conda-forge's build of that Node as FOLDER/bin/node.
set -euo pipefail
if ! hash micromamba 2>/dev/null; then
  echo "Testing on Node $1 needs micromamba, which is not on PATH: install it, and run this again." >&2
  exit 1
fi
micromamba create --quiet --yes --override-channels --channel conda-forge --prefix "$2" "nodejs=$1"
