"""The tables of the languages. `language.py` explains their fields. To add a language, add its table here."""

from schurad.writers.languages.c import CPP, C
from schurad.writers.languages.fortran import FORTRAN
from schurad.writers.languages.matlab import MATLAB
from schurad.writers.languages.python import PYTHON
from schurad.writers.languages.r import R

LANGUAGES = {language.name: language for language in (C, CPP, FORTRAN, R, MATLAB, PYTHON)}
