# shellcheck shell=bash disable=SC2034
# What the scripts in this folder share. Sourcing it also moves to the repository's root.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# The latest release: the commit whose interfaces and formats must keep working.
released_commit=de873d25f29ab4c5e56cf64700bb5170b38fb8ae

# Where .ci/tool puts programs. It is outside the repository, so that they outlast a clone.
tools=${XDG_CACHE_HOME:-$HOME/.cache}/ringdns-tools

target=${CARGO_TARGET_DIR:-$PWD/target}
released_target=$target/released/$released_commit

# Selects the features that the tests are built with, so that no dependency is built twice. Naming
# the examples does that, though there are none.
same_features=(--workspace --examples)

# For a build that will do little work: our own crates, without what Cargo.toml optimises.
unoptimised=(
  --config profile.dev.package.ringdns-agent.opt-level=0
  --config profile.dev.package.ringdns-core.opt-level=0
  --config profile.dev.package.ringdns-sim.opt-level=0
)

# Gives a copy of the workspace the dependencies that are already built, in a target folder of its
# own. The project's crates are left out: Cargo would take them for those of the copy.
# Usage: copy_built_dependencies TARGET_FOLDER
copy_built_dependencies() {
  mkdir -p "$1"
  [[ -d $target/debug && ! -d $1/debug ]] || return 0
  tar -C "$target" --format=posix --exclude=incremental --exclude='*ringdns*' -cf - debug |
    tar -C "$1" -xf -
}

# Runs Cargo on the released commit, with $released_target as its target folder. It runs from this
# folder, so that our Cargo configuration applies and the copied dependencies are up to date.
# Usage: released_cargo COMMAND [ARGUMENT...]
released_cargo() {
  local source=$released_target/source
  if ! git cat-file -e "$released_commit^{commit}"; then
    echo "The released commit is missing. In a shallow clone, run: git fetch --unshallow" >&2
    exit 1
  fi
  mkdir -p "$source"
  git archive "$released_commit" | tar -C "$source" -xf -
  copy_built_dependencies "$released_target"
  CARGO_INCREMENTAL=0 cargo "$@" --locked --manifest-path "$source/Cargo.toml" \
    --target-dir "$released_target"
}
