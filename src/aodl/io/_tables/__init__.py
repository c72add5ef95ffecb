"""Tables in any format.

A reader gives ``readings``. To make them, ``columns`` says what each column is for, from a glance
at its ``cells``, and ``index`` gives the rows their times. ``table`` turns them into a frame.
Results go into a copy of the file, its ``Form``: for ``parquet`` that is the ``arrow`` table.
"""
