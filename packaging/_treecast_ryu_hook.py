"""Lets the stock ``ryu-manager`` start under a current eventlet.

``ryu-manager`` imports ``ryu.app.wsgi`` before it loads any app, and that module wants
``eventlet.wsgi.ALREADY_HANDLED``, which eventlet has dropped. A ``.pth`` file imports this module
when Python starts; it does nothing until a program imports Ryu.
"""

import sys


class _RyuRepair:
    """An import finder that finds nothing, but acts just before Ryu's modules are loaded."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name == "ryu":
            import warnings

            warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
            warnings.filterwarnings("ignore", module=r"dns\.")  # eventlet loads all of dnspython
        elif name == "ryu.app.wsgi":
            import eventlet.wsgi

            vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", object())


sys.meta_path.insert(0, _RyuRepair)
