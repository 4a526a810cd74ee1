#!/usr/bin/env bash
# Installs the npm packages unless they are current, and builds the package. With "demo", it compiles no more than that needs.
set -euo pipefail
cd "$(dirname "$0")/.."

export JOBS=max
loads() { node -e "new (require('$1').Database ?? require('$1'))(':memory:')" 2>/dev/null; }
# Marks a client that was compiled in haste, and so is too slow to measure.
hasty=node_modules/better-sqlite3/.unoptimised

if [ ! node_modules/.package-lock.json -nt package-lock.json ]; then
  echo "Installing the npm packages..."
  npm ci --ignore-scripts --no-audit --no-fund --loglevel=error
fi

if [ "${1:-}" = demo ]; then
  if ! loads better-sqlite3; then
    echo "Fetching SQLite's client, or else compiling it, which takes up to a minute..."
    CFLAGS=-O0 CXXFLAGS=-O0 npm rebuild better-sqlite3 --loglevel=error
    touch "$hasty"
  fi
  echo "Building the package..."
  exec node scripts/build.mjs --noCheck
fi

if [ -e "$hasty" ] || ! loads better-sqlite3; then
  echo "Fetching or compiling better-sqlite3..."
  npm rebuild better-sqlite3 --loglevel=error
  rm -f "$hasty"
fi
# Only the tests use this one. package.json keeps npm from building it, which an install from a git URL would wait for.
if ! loads sqlite3; then
  echo "Fetching or compiling sqlite3..."
  CFLAGS=-O0 CXXFLAGS=-O0 npm run --silent --prefix node_modules/sqlite3 install >/dev/null
fi
echo "Building the package..."
npm run --silent build
