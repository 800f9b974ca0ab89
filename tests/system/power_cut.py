"""Makes the data directories that a power cut could leave, from what power_cut.c has kept."""

import os

from harness import BUILD

PAGE = 4096
# What becomes of data that was not synced. Only the first also loses changes of folders.
WAYS = ["dropped", "cut short", "zeroed", "holed"]


class Disk:
    def __init__(self, folder, cut_at=0, cut_in=""):
        """For a daemon that is started with `env`, and has its data in `data`."""
        self.data = folder / "data"
        self.durable = folder / "durable"
        self.durable.mkdir(parents=True)
        self.env = {
            "LD_PRELOAD": str(BUILD / "lib/libpower-cut.so"),
            "POWER_CUT_DISK": str(self.durable),
            "POWER_CUT_AT": str(cut_at),
            "POWER_CUT_IN": cut_in,
        }

    def synced(self, inode):
        path = self.durable / str(inode)
        return path.read_bytes() if path.exists() else b""

    def adopt(self, path, stack):
        """Counts what is there as synced. No inode is given again until `stack` closes."""
        stack.callback(os.close, os.open(path, os.O_PATH))
        content = b"" if path.is_dir() else path.read_bytes()
        for child in path.iterdir() if path.is_dir() else []:
            self.adopt(child, stack)
            content += f"{child.stat().st_ino} {'fd'[child.is_dir()]} {child.name}\n".encode()
        (self.durable / str(path.stat().st_ino)).write_bytes(content)

    def copy_synced(self, inode, target):
        target.mkdir()
        for line in self.synced(inode).decode().splitlines():
            child, kind, name = line.split(" ", 2)
            if kind == "d":
                self.copy_synced(child, target / name)
            else:
                (target / name).write_bytes(self.synced(child))

    def copy_torn(self, folder, target, way, chance):
        target.mkdir()
        for path in folder.iterdir():
            if path.is_dir():
                self.copy_torn(path, target / path.name, way, chance)
            elif path.name == "synced" and way != "holed":
                # The worst case is a mark that has reached the disk before all else.
                (target / path.name).write_bytes(path.read_bytes())
            else:
                old = self.synced(path.stat().st_ino)
                (target / path.name).write_bytes(tear(old, path.read_bytes(), way, chance))

    def after_cut(self, target, way, chance):
        """The daemon must be dead."""
        if way == "dropped":
            self.copy_synced(self.data.stat().st_ino, target)
        else:
            self.copy_torn(self.data, target, way, chance)
        return target


def tear(old, new, way, chance):
    """A page that did not reach the disk has what it had at the last sync, or else zeros."""
    stale = old[: len(new)].ljust(len(new), b"\0")
    pages = [at for at in range(0, len(new), PAGE) if new[at : at + PAGE] != stale[at : at + PAGE]]
    if way == "holed":
        lost = [at for at in pages if chance.random() < 0.3]
    else:
        lost = pages[chance.randint(0, max(len(pages) - 1, 0)) :]
    torn = bytearray(new)
    for at in lost:
        torn[at : at + PAGE] = stale[at : at + PAGE]
    return torn[: max(len(old), lost[0])] if way == "cut short" and lost else torn
