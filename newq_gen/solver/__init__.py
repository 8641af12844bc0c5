"""The solver's one source. It knows nothing of sympy.

Python runs it as it stands, generated modules embed it, and ``backends/translate`` turns it into C. So it keeps to the
subset in ``docs/architecture.md``, but for ``host``, ``objective``, ``options`` and ``splitmix``, which are its glue.
"""
