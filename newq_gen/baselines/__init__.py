"""The rivals that the paper compares New Q-Newton's method with. They run in Python alone."""
