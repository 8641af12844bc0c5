"""Columns of numbers from tables as people save them.

A file can be cut into cells in several ways (``grids``): by each delimiter and code page, or by sheet. The way
that counts is the one where some row has the wanted ``names`` and numbers stand below them (``header``). Then
the rows are collected (``body``), and each column's text becomes ``numbers``.
"""
