#!/usr/bin/env bash
# Installs what is missing, then runs the linter, the type checker and every test.
set -euo pipefail
cd "$(dirname "$0")/.."

bash scripts/install-servers.sh
bash scripts/install.sh
npm run lint
npm run typecheck
npm test
npm run test:slow
