# LaTeX, to compile closed forms, explanations, drawings and worksheets.
if ! kpsewhich tikz.sty >/dev/null 2>&1; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends texlive-latex-base texlive-pictures >/dev/null
fi
