"""``python -m treecast``."""

from treecast.cli import main

main()
