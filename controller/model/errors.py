"""The controller's own errors. The REST API gives each kind its status."""

from treecast.algorithms.errors import TreecastError


class NotFound(TreecastError):
    """No such session, link or member."""


class Conflict(TreecastError):
    """The request clashes with another session, or with a limit."""


class SwitchError(TreecastError):
    """A switch refused a rule, or went away before it confirmed one."""


class RuleRefused(SwitchError):
    def __init__(self, dpid: int, message: str) -> None:
        super().__init__(message)
        self.dpid = dpid


class Unavailable(TreecastError):
    """Nothing was changed, and the same request may succeed later."""


class StorageFull(Unavailable):
    """There is no room to store the change."""


class StartupError(TreecastError):
    """The controller cannot start as it is set up."""
