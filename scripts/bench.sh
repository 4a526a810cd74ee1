#!/usr/bin/env bash
# Installs the servers and the other libraries, then runs the benchmarks. docs/performance.md lists the arguments.
set -euo pipefail
cd "$(dirname "$0")/.."

bash scripts/install-servers.sh
bash scripts/install.sh
[ -d benchmarks/node_modules ] || npm ci --prefix benchmarks --legacy-peer-deps --ignore-scripts --no-audit --no-fund
# With no clients of their own, the other libraries use the very ones that this package does.
rm -rf benchmarks/node_modules/{,@*/*/node_modules/}{pg,pg-*,postgres,mysql2,better-sqlite3}
exec node --import ./benchmarks/node_modules/ts-blank-space/loader/register.js benchmarks/run.ts "$@"
