"""The file that is sent, and the one that is written."""

import errno
import hashlib
import os
import stat
from collections.abc import Callable
from contextlib import suppress

from treecast.algorithms.errors import InvalidInput, TreecastError
from treecast.filetransfer.packets import MOST_BYTES, Offer, State

_CHUNK = 1 << 20
_LONGEST_NAME = 255


class Refused(TreecastError):
    """The file is not taken. ``state`` tells its sources why."""

    def __init__(self, state: State, message: str) -> None:
        super().__init__(message)
        self.state = state


def _sha256(descriptor: int, progress: Callable[[int], None] = lambda done: None) -> bytes:
    digest, done = hashlib.sha256(), 0
    while chunk := os.pread(descriptor, _CHUNK, done):
        digest.update(chunk)
        progress(done := done + len(chunk))
    return digest.digest()


def is_plain_name(name: bytes) -> bool:
    """Tell whether this names an entry of a folder, and holds nothing that drives a terminal."""
    special = any(byte < 32 or byte in b"/\\\x7f" for byte in name)
    return not special and name not in (b"", b".", b"..") and len(name) <= _LONGEST_NAME


class SourceFile:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path, self._name = os.fspath(path), os.path.basename(os.fsencode(path))
        try:
            self._descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise InvalidInput(f"{self._path} cannot be read: {error.strerror}") from None
        facts = os.fstat(self._descriptor)
        self.size, self._block_size = facts.st_size, 0
        for fault, present in (
            ("is not a regular file: put it in an archive first", not stat.S_ISREG(facts.st_mode)),
            ("has a backslash or a control character in its name", not is_plain_name(self._name)),
            ("is larger than the limit of 1 TiB", self.size > MOST_BYTES),
        ):
            if present:
                self.close()
                raise InvalidInput(f"{self._path} {fault}")

    def offer(self, block_size: int, progress: Callable[[int], None]) -> Offer:
        """Read the file through once, for its hash."""
        self._block_size = block_size
        return Offer(self._name, self.size, block_size, _sha256(self._descriptor, progress))

    def read(self, block: int) -> bytes:
        start = block * self._block_size
        wanted = min(self._block_size, self.size - start)
        if len(data := os.pread(self._descriptor, wanted, start)) < wanted:
            raise TreecastError(f"{self._path} has shrunk while it was being sent")
        return data

    def close(self) -> None:
        os.close(self._descriptor)


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)
        try:
            with suppress(FileExistsError):
                os.makedirs(path)
            self.descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise InvalidInput(f"{self.path} cannot hold files: {error.strerror}") from None
        if not os.access(path, os.W_OK | os.X_OK):
            self.close()
            raise InvalidInput(f"the folder {self.path} cannot be written")

    def close(self) -> None:
        os.close(self.descriptor)


class IncomingFile:
    """Has no name until it is whole and checked, so not even a kill leaves half of it behind.

    On a file system that cannot do that, it has a hidden name meanwhile.
    """

    def __init__(self, folder: Folder, offer: Offer, replace: bool) -> None:
        if not is_plain_name(offer.name):
            name = os.fsdecode(offer.name)[:80]
            raise Refused(State.BAD_NAME, f"refused {name!r}, which is no plain file name")
        self._folder, self._offer, self._replace = folder.descriptor, offer, replace
        self.path = os.path.join(folder.path, os.fsdecode(offer.name))
        self._hidden = f".treecast-{os.urandom(6).hex()}.part"
        self._named, self._descriptor = False, -1
        try:
            with suppress(FileNotFoundError):
                mode = os.lstat(offer.name, dir_fd=self._folder).st_mode
                if not replace or stat.S_ISDIR(mode):
                    raise self._exists()
            self._open()
            self._make_room()
        except OSError as error:
            self.close()
            raise self._unwritable(error) from None

    def _open(self) -> None:
        try:
            self._descriptor = os.open(".", os.O_TMPFILE | os.O_RDWR, 0o666, dir_fd=self._folder)
        except (OSError, AttributeError):
            flags = os.O_CREAT | os.O_EXCL | os.O_RDWR
            self._descriptor = os.open(self._hidden, flags, 0o666, dir_fd=self._folder)
            self._named = True

    def _make_room(self) -> None:
        disk, size = os.fstatvfs(self._descriptor), self._offer.size
        if disk.f_blocks and (free := disk.f_bfree * disk.f_frsize) < size:
            cause = f"the disk is full: it needs {size:,} bytes, and {free:,} are free"
            raise OSError(errno.ENOSPC, cause)
        if size:
            os.posix_fallocate(self._descriptor, 0, size)

    def write(self, block: int, data: bytes) -> None:
        try:
            if os.pwrite(self._descriptor, data, block * self._offer.block_size) < len(data):
                raise OSError(errno.ENOSPC, "the disk is full")
        except OSError as error:
            raise self._unwritable(error) from None

    def publish(self) -> None:
        """Check the file, and give it its name."""
        try:
            if _sha256(self._descriptor) != self._offer.sha256:
                cause = "it was damaged on the way, or changed while it was sent"
                raise Refused(State.BAD_HASH, f"{self.path} fails its SHA-256: {cause}")
            os.fsync(self._descriptor)
            self._give_name()
            os.fsync(self._folder)
        except FileExistsError:
            raise self._exists() from None
        except OSError as error:
            raise self._unwritable(error) from None

    def _give_name(self) -> None:
        here, name = self._folder, self._offer.name
        if not self._named:
            first = self._hidden if self._replace else name
            os.link(f"/proc/self/fd/{self._descriptor}", first, dst_dir_fd=here)
            self._named = self._replace
        elif not self._replace:  # claims the name, which a rename would take from another file
            os.close(os.open(name, os.O_CREAT | os.O_EXCL, 0o666, dir_fd=here))
        if self._named:
            os.rename(self._hidden, name, src_dir_fd=here, dst_dir_fd=here)

    def close(self) -> None:
        if self._named:
            with suppress(OSError):
                os.unlink(self._hidden, dir_fd=self._folder)
        if self._descriptor >= 0:
            os.close(self._descriptor)

    def _exists(self) -> Refused:
        advice = "" if self._replace else ": move it away, or give --force"
        return Refused(State.EXISTS, f"{self.path} is there already{advice}")

    def _unwritable(self, error: OSError) -> Refused:
        return Refused(State.CANNOT_WRITE, f"{self.path} cannot be written: {error.strerror}")
