#!/bin/sh
# npm runs this before it packs dino or installs it from git.
set -eu
# For `npm install --global git+URL`, npm does not install the build tools into its clone.
[ -d node_modules/esbuild ] || npm ci --global=false --location=project --prefix=. --ignore-scripts --include=dev
node .config/build.js
node_modules/.bin/tsc -p src
