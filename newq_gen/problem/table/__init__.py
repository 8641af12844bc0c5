"""Columns of numbers from tables as people save them.

A file can be cut into ``cells`` in several ways, each a ``grid``: by each delimiter and code page of a ``text``, or by
the sheets of a ``workbook``. Each row that has the wanted ``names`` proposes a ``layout``, and the one that explains
the most rows below it counts (``header``). Then the rows are collected (``body``, and ``plain`` for those that need no
thought), and each column's text becomes ``numbers``.
"""
