site_name: schurad
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py"
validation:
  anchors: warn
nav:
  - index.md
  - Guides:
      - closed-forms.md
      - code.md
      - simulation.md
      - orders.md
      - bounds.md
      - matrices.md
      - sparse-matrices.md
      - coursework.md
      - worksheets.md
      - critical-points.md
      - large-problems.md
      - dense-problems.md
      - branches.md
      - own-derivatives.md
      - solvers.md
  - mathematics.md
  - Reference:
      - reference.md
      - formulas.md
      - arrays.md
      - functions.md
      - files.md
      - accuracy.md
  - measurements.md
  - tour.md
extra_css: [tables.css]
