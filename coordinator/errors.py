"""The two ways in which work is refused or fails."""


class InputError(ValueError):
    """The user's input is wrong. The message names the place, the cause and the remedy."""


class SolverError(RuntimeError):
    """A numerical solver gave no usable answer to a valid problem."""
