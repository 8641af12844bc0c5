"""Columns of numbers from tables as people save them.

A file can be cut into ``cells`` in several ways, each a ``grid``: by each delimiter and code page of a ``text``, or by
the sheets of a ``workbook``. Columns that are ``named`` or ``numbered`` suggest a ``layout`` in each, and the one that
explains the most rows counts (``header``). Then the rows are collected (``body``, less its ``foot``, and ``plain`` for
long runs of numbers), and each column's text becomes ``numbers``. ``file`` does all this; ``frame``
is for data in memory.
"""
