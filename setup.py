"""Adds the start-up hook for Ryu to the wheel; everything else is in pyproject.toml."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

HOOK_FILES = ("_treecast_ryu_hook.py", "treecast-ryu-hook.pth")


class BuildWithHook(build_py):
    """Python reads a .pth file only at the top of site-packages, where no package data can go."""

    def run(self) -> None:
        super().run()
        install = self.get_finalized_command("install")
        target = Path(install.install_lib if self.editable_mode else self.build_lib)
        target.mkdir(parents=True, exist_ok=True)
        for name in HOOK_FILES:
            self.copy_file(str(Path("packaging", name)), str(target / name))


setup(cmdclass={"build_py": BuildWithHook})
