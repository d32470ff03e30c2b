#!/usr/bin/env bash
# Runs the test suite on the newer line of peers, in a copy of the working tree.
set -euo pipefail

node_package="node-$(node -p 'process.platform + "-" + process.arch')@24.24.0"
packages=(
  graphql@17.1.0
  graphql-yoga@6.1.1
  @envelop/core@6.0.1
  @envelop/on-resolve@8.0.0
  @graphql-tools/utils@13.2.3
  @graphql-yoga/plugin-defer-stream@4.0.1
  @graphql-yoga/plugin-persisted-operations@4.0.1
  @graphql-yoga/plugin-response-cache@4.0.1
  keyv@6.1.0
  @keyv/redis@6.1.0
  "$node_package"
)

copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
tar -c --exclude node_modules --exclude __tests__/services \
  src __tests__ docs scripts examples README.md package.json package-lock.json jest.config.js tsconfig*.json |
  tar -x -C "$copy"
cd "$copy"
# Some neighbours have yet to widen their peer ranges.
npm install --no-save --ignore-scripts --no-audit --legacy-peer-deps --loglevel=error "${packages[@]}"
export PATH="$copy/node_modules/${node_package%@*}/bin:$PATH"

node -p '`Node ${process.version}, graphql ${require("graphql").version}`'
node node_modules/typescript/bin/tsc -p tsconfig.json
node node_modules/jest/bin/jest.js --selectProjects unit "$@"
