#!/bin/sh
# Installs the npm packages if they are missing or older than the lock file, then builds.
set -eu
cd "$(dirname "$0")/../.."

if [ -z "$(find node_modules/.package-lock.json -newer package-lock.json 2>/dev/null)" ]; then
  npm ci --ignore-scripts
fi
npm run --silent build
