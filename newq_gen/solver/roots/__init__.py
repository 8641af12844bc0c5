"""A complex root of g, as a minimum of |g|^2 over x = (Re z, Im z)."""
