#!/usr/bin/env bash
# Installs the npm packages unless they are current, and builds the package.
set -euo pipefail
cd "$(dirname "$0")/.."

if [ node_modules/.package-lock.json -nt package-lock.json ]; then
  npm run --silent build
else
  npm ci --no-audit --no-fund
fi
