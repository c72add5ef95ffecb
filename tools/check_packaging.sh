#!/usr/bin/env bash
# Checks that a wheel, an sdist and a git URL of the last commit each install in a clean environment
# outside the checkout, and run the demo. For Linux. The wheel has every instruction set, and the
# other two compile only this processor's.
set -euo pipefail

checkout=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
python=${PYTHON:-python3}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH
export TMPDIR=$work PIP_DISABLE_PIP_VERSION_CHECK=1

check() {
  echo "== install from the $1"
  "$python" -m venv "$1"
  "$1/bin/pip" install --quiet -Csetup-args=-Disas=native "$2"
  "$1/bin/aodl" demo 2>progress.txt || { cat progress.txt >&2; exit 1; }
  local package
  package=$("$1/bin/python" -c 'import aodl; print(aodl.__path__[0])')
  [[ $package == "$work/$1/"* ]] || { echo "aodl came from $package" >&2; exit 1; }
  (cd source/src/aodl && git ls-files '*.py' '*.pyi' py.typed datasets) | while read -r file; do
    [[ -f $package/$file ]] || { echo "the $1 lacks $file" >&2; exit 1; }
  done
}

echo "== build"
git clone --quiet "$checkout" source
"$python" -m venv tools
tools/bin/pip install --quiet build auditwheel patchelf
tools/bin/python -m build --outdir dist source >build.txt 2>&1 || { cat build.txt >&2; exit 1; }
PATH=$work/tools/bin:$PATH auditwheel repair --wheel-dir repaired dist/*.whl

check wheel "$work"/repaired/*.whl
check sdist "$work"/dist/*.tar.gz
check git-url "git+file://$work/source"
echo "== packaging is sound"
