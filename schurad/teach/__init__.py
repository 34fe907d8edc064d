"""Coursework: worksheets, their marking, and the critical points of a function.

`worksheets.py` makes a sheet on what a teacher sets. The exercise comes from `exercises.py` or `matrix_exercises.py`,
and the questions on it from the three modules named `*_questions.py`. Each question has a key, which is plain data:
`marking.py` applies it to an answer in Python, and report/marking.js does the same in the student's browser.
`classroom/` gives each student on a roster a sheet for credit, and marks what they hand in.
"""
