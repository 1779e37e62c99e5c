"""Lets the stock ``ryu-manager`` start under a current eventlet.

``ryu-manager`` imports ``ryu.app.wsgi`` before it loads any app, and that module wants
``eventlet.wsgi.ALREADY_HANDLED``, which eventlet has dropped. A ``.pth`` file imports this module
when Python starts; it does nothing until a program imports Ryu, or Treecast imports os-ken.
"""

import sys


def _quieten() -> None:
    """Drop the warnings at start that a user can do nothing about."""
    import logging
    import warnings

    warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
    warnings.filterwarnings("ignore", module=r"dns\.")  # eventlet loads all of dnspython
    warnings.filterwarnings("ignore", category=SyntaxWarning, module=r".*\bryu\b")
    # The manager patches threads after its imports, which have made a few locks by then. None of
    # them is ever held while a green thread waits.
    if logging.lastResort:
        logging.lastResort.addFilter(lambda record: "were not greened" not in str(record.msg))


class _RyuRepair:
    """An import finder that finds nothing, but acts just before Ryu's modules are loaded."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name == "ryu" or (name == "os_ken" and "treecast" in sys.modules):
            _quieten()
        elif name == "ryu.app.wsgi":
            import eventlet.wsgi

            vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", object())


sys.meta_path.insert(0, _RyuRepair)
