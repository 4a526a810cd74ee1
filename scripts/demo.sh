#!/usr/bin/env bash
# Migrates and seeds the sample project, then runs one of its files. The default prints CRUD through a service.
set -euo pipefail
cd "$(dirname "$0")/.."

bash scripts/install.sh demo
echo "Migrating and seeding the sample project..."
node dist/cli/bin.js migrate --seed
exec node dist/cli/bin.js run "${1:-app/demo.ts}"
