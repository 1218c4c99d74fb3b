#!/usr/bin/env bash
# Copies the pages' libraries out of node_modules. With --check, only compares.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"

out=pages/vendor
if [[ ${1:-} == --check ]]; then
  out=$(mktemp -d)
  trap 'rm -r "$out"' EXIT
fi

# Browsers resolve no package names, and source maps are not served.
module() {
  echo "/*! $1: see licenses.txt */"
  sed -e 's|from"preact"|from"./preact.js"|' -e '/^\/\/# sourceMappingURL/d' "node_modules/$1"
}

module preact/dist/preact.mjs >"$out/preact.js"
module preact/hooks/dist/hooks.mjs >"$out/hooks.js"
module htm/dist/htm.mjs >"$out/htm.js"
{ module uplot/dist/uPlot.iife.min.js && echo 'export default uPlot;'; } >"$out/uplot.js"
cp node_modules/uplot/dist/uPlot.min.css "$out/uplot.css"

echo 'export * from "preact";' >"$out/preact.d.ts"
echo 'export * from "preact/hooks";' >"$out/hooks.d.ts"
echo 'export { default } from "htm";' >"$out/htm.d.ts"
echo 'export { default } from "uplot";' >"$out/uplot.d.ts"

for package in preact htm uplot; do
  printf '== %s %s\n\n' "$package" "$(node -p "require('./node_modules/$package/package.json').version")"
  cat "node_modules/$package/LICENSE"
  echo
done >"$out/licenses.txt"

diff -r "$out" pages/vendor
