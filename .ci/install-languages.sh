# The compilers and interpreters that run generated code in the tests.
missing=()
for pair in g++:g++ gfortran:gfortran Rscript:r-base-core octave-cli:octave; do
  command -v "${pair%%:*}" >/dev/null || missing+=("${pair##*:}")
done
if ((${#missing[@]})); then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
fi
