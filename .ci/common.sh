# What the scripts in this folder share. Source it from the top of the checkout.
# shellcheck shell=bash

# For downloads. It is outside the checkout, since setuptools would follow Wine's link to /.
# shellcheck disable=SC2034
cache=${XDG_CACHE_HOME:-$HOME/.cache}/minsurf-ci

# need COMMAND:PACKAGE... installs the Debian package of each command or file that is missing.
need() {
  local pair missing=() as_root=()
  for pair in "$@"; do
    command -v "${pair%%:*}" >/dev/null || [ -f "${pair%%:*}" ] || missing+=("${pair#*:}")
  done
  [ ${#missing[@]} = 0 ] && return
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  # One list that cannot be fetched need not be one that these packages come from.
  "${as_root[@]}" apt-get update -qq || true
  # shellcheck disable=SC2068 # one entry may name several packages
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq \
    -o DPkg::Lock::Timeout=300 -o Acquire::Retries=3 ${missing[@]} >/dev/null
}

# copy_source FOLDER copies the checkout as it is now, without what was built in it.
copy_source() {
  mkdir -p "$1"
  git ls-files -z --cached --others --exclude-standard |
    tar --create --null --ignore-failed-read --files-from - | tar --extract --directory "$1"
}

# foreign_wheels FOLDER PIP_OPTION... installs minsurf's dependencies for another platform.
foreign_wheels() {
  [ -e "$1/.complete" ] && [ "$1/.complete" -nt pyproject.toml ] && return
  rm -rf "$1"
  python3 -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' |
    python3 -m pip install --quiet --only-binary :all: --no-compile --target "$@" -r /dev/stdin
  touch "$1/.complete"
}

# cross_compile WORK BUILD_EXT_OPTION... builds the C in WORK/source with CC, through setup.py.
cross_compile() {
  rm -rf "$1/source"
  copy_source "$1/source"
  [ -d "$1/tools" ] || python3 -m pip install --quiet --target "$1/tools" 'setuptools>=77'
  (cd "$1/source" && LDSHARED="$CC -shared" PYTHONPATH=$1/tools python3 -S setup.py -q build_ext --inplace "${@:2}")
  require_extensions "$1/source"
}

# The extensions are optional, so one that failed to compile would only make its tests skip.
require_extensions() {
  local module
  while read -r module; do
    ls "${module%/*}"/_kernels.*.so >/dev/null || return
  done < <(find "$1/minsurf_cli" -name module.c)
}
