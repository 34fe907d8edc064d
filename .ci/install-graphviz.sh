# Debian's Graphviz, with which tests/files/test_graphviz.py compares our reading of DOT.
if ! command -v dot >/dev/null; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends graphviz >/dev/null
fi
