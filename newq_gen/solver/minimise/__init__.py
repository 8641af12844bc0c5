"""``newq-safe``, the default method for a minimum, and the verdict that every method gets."""
