"""The solver's linear algebra: the one part that is written twice, here and in ``templates/c``."""
