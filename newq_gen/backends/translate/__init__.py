"""From the solver's Python to C99 that allocates nothing. ``docs/architecture.md`` describes the subset."""
