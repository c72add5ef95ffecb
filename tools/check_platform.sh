#!/usr/bin/env bash
# Builds and tests aodl on another platform: clang, aarch64 or lowest. Further arguments go to pytest.
# The Makefile calls it with the tools of .venv on the path.
set -euo pipefail
cd "$(dirname "$0")/.."
platform=$1
shift
work=$PWD/build/$platform
mkdir -p "$work"
pip_flags=(--quiet --no-compile --disable-pip-version-check)

need() {
  local command=$1
  shift
  command -v "$command" >/dev/null || { echo "This needs: apt-get install $*" >&2; exit 1; }
}

# Builds with warnings as errors, into a folder of its own.
build_into_site() {
  pip install "${pip_flags[@]}" --no-build-isolation --no-deps --upgrade --target "$work/site" \
    -Cbuild-dir="$work/meson" -Csetup-args=-Dwarning_level=2 -Csetup-args=-Dwerror=true "$@" .
}

clang() {
  need clang++ clang libomp-dev
  CC=clang CXX=clang++ build_into_site -Csetup-args=-Disas=native
  export PYTHONPATH=$work/site
  python -c 'import aodl; print(info := aodl.build_info()); assert info["openmp"] and "Clang" in info["compiler"]'
  pytest -q -n auto "$@"
}

# Unpacks Debian's Python for ARM into a folder. The system's own packages are not touched.
fetch_arm_python() {
  local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
    -o APT::Sandbox::User="$(id -un)" -o Dir::State="$work/apt" -o Dir::Cache="$work/apt"
    -o Dir::State::status="$work/apt/status")
  mkdir -p "$work"/apt/{lists,archives}/partial
  touch "$work/apt/status"
  "${apt[@]}" update
  "${apt[@]}" install -y --download-only --no-install-recommends \
    python3 python3-distutils libpython3-dev libgomp1 libstdc++6
  for package in "$work"/apt/archives/*.deb; do dpkg -x "$package" "$1"; done
}

aarch64() {
  need aarch64-linux-gnu-g++ g++-aarch64-linux-gnu qemu-user
  need qemu-aarch64 qemu-user
  local root=$work/root site=$work/packages python=$work/python version
  [[ -e $root/usr/bin/python3 ]] || fetch_arm_python "$root"
  cat >"$python" <<END
#!/bin/sh
PYTHONPATH='$site' exec qemu-aarch64 -L '$root' '$root/usr/bin/python3' "\$@"
END
  chmod +x "$python"
  version=$("$python" -c 'import sys; print(*sys.version_info[:2], sep=".")')
  [[ -d $site ]] || pip install "${pip_flags[@]}" --target "$site" --only-binary :all: \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 --python-version "$version" \
    numpy scipy threadpoolctl tqdm pytest scikit-learn cmeel-eigen
  cat >"$work/cross.ini" <<END
[binaries]
c = 'aarch64-linux-gnu-gcc'
cpp = 'aarch64-linux-gnu-g++'
ar = 'aarch64-linux-gnu-ar'
strip = 'aarch64-linux-gnu-strip'
python = '$python'
pybind11-config = '$(command -v pybind11-config)'
[built-in options]
c_args = ['-idirafter', '$root/usr/include']
cpp_args = ['-idirafter', '$root/usr/include']
[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
END
  meson setup --reconfigure --cross-file "$work/cross.ini" -Dwarning_level=2 \
    -Dwerror=true "$work/meson"
  ninja -C "$work/meson"
  rm -rf "$site/aodl"
  cp -r src/aodl "$site"
  cp "$work"/meson/src/*.so "$site/aodl/_native"
  "$python" -c 'import aodl, platform; print(platform.machine(), aodl.build_info())'
  # Emulation is very slow, so these are the kernels' own tests, less those that take minutes there.
  "$python" -m pytest -q -m "core and not system" -k "not crowded and not whole_missing and not sphere" \
    "$@" tests/compression/test_compressed_fixtures.py tests/imputation/*_native.py tests/coding
}

# Each package of pyproject.toml, at the lowest version that any of its lines allows.
lowest_versions() {
  grep -oE '"[A-Za-z][][A-Za-z0-9,_-]*>=[0-9.]+' pyproject.toml | tr -d '"' | sed 's/>=/==/' |
    sort -V | awk -F== '!seen[$1]++'
}

lowest() {
  python -m venv "$work/venv"
  export PATH=$work/venv/bin:$PATH
  lowest_versions >"$work/requirements.txt"
  pip install "${pip_flags[@]}" -r "$work/requirements.txt" ninja pytest pytest-xdist
  pip install "${pip_flags[@]}" --no-build-isolation --no-deps -Cbuild-dir="$work/meson" \
    -Csetup-args=-Disas=native .
  xargs <"$work/requirements.txt"
  pytest -q -n auto -k "not zarr and not compression.md" "$@"
  # The zarr extra asks for a later xarray than the others do.
  pip install "${pip_flags[@]}" "$(sed -nE 's/^zarr = .*"xarray>=([0-9.]+).*/xarray==\1/p' pyproject.toml)"
  pytest -q -n auto -k "zarr or compression.md" "$@"
}

case $platform in
clang | aarch64 | lowest) "$platform" "$@" ;;
*) echo "usage: $0 clang|aarch64|lowest [pytest arguments]" >&2 && exit 2 ;;
esac
