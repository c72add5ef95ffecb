"""Tables in any format.

A reader gives ``readings``. To make them, ``columns`` says what each column is for, from a glance
at its ``cells``, and ``index`` gives the rows their times. ``table`` turns them into a frame, and
writes results back through the form of their file.
"""
