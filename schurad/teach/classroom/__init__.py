"""Sheets for credit: `roster.py` reads a class, `variants.py` sets each student a sheet, `hand_ins.py` reads what they
hand in, and `marks.py` makes the table of marks.
"""
