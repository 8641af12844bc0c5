"""The one exception that users see."""


class ProblemError(ValueError):
    """Something is wrong with the user's input; the message names the cause."""
