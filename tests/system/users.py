"""
Lets a test visit a server as another user. The server has a user database of its own, in a mount
namespace.

Under root, the server and the visitor are real users who may read any file. An ordinary tester has
only one uid. So the server's user namespace shows that as the visitor's, and a preloaded geteuid
tells the server that it is somebody else.
"""

import ctypes
import os
import socket
import subprocess

from harness import PATIENCE

GROUP, GROUP_ID = "analysts", 61100
# Each one's uid and primary gid. "member" has GROUP as a supplementary group.
USERS = {
    "root": (0, 0),
    "owner": (61000, 61000),
    "stranger": (61001, 61001),
    "member": (61002, 61002),
    "native": (61003, GROUP_ID),
    "nobody": (65534, 65534),
}
IS_ROOT = os.geteuid() == 0
MOUNT = 'mount --bind "$0/passwd" /etc/passwd && mount --bind "$0/group" /etc/group && exec "$@"'


def become(name, capability, groups="--clear-groups"):
    uid, gid = USERS[name]
    kept = [f"--{kind}-caps=+{capability}" for kind in ("inh", "ambient")]
    ids = [f"--reuid={uid}", f"--regid={gid}", groups]
    return ["setpriv", "--securebits=+no_setuid_fixup", *kept, *ids]


class Visitor:
    def __init__(self, folder, name, holds_group=False):
        """With `holds_group` its processes have GROUP, whatever the user database says."""
        self.folder = folder
        self.uid, gid = USERS[name]
        lines = [f"{user}:x:{ids[0]}:{ids[1]}::/:/bin/false\n" for user, ids in USERS.items()]
        (folder / "passwd").write_text("".join(lines))
        self.set_members("member")
        if IS_ROOT:
            groups = [f"--groups={GROUP_ID}"] if holds_group else []
            self.client = become(name, "dac_read_search", *groups)
            self.server = ["unshare", "-m", "sh", "-c", MOUNT, folder]
            self.server += become("owner", "dac_override")
        else:
            source = f"unsigned geteuid(void) {{ return {USERS['owner'][0]}; }}"
            compiler = ["cc", "-shared", "-x", "c", "-", "-o", folder / "owner.so"]
            subprocess.run(compiler, input=source.encode(), check=True)
            self.client = []
            self.server = ["unshare", "-rm", "sh", "-c", MOUNT, folder, "unshare"]
            self.server += [f"--map-user={self.uid}"]
            self.server += [f"--map-group={GROUP_ID if holds_group else gid}"]
            self.server += ["env", f"LD_PRELOAD={folder}/owner.so"]

    def set_members(self, *names):
        (self.folder / "group").write_text(f"{GROUP}:x:{GROUP_ID}:{','.join(names)}\n")

    def run(self, *command, **how):
        return subprocess.run(
            [*self.client, *map(str, command)],
            capture_output=True,
            text=True,
            timeout=PATIENCE,
            **how,
        )

    def connect(self, address, kind=socket.SOCK_STREAM):
        made = self.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET, kind)
        made.connect(address)
        return made

    def socket(self, family, kind):
        """A socket belongs to the file-system user of the thread that makes it."""
        setfsuid = ctypes.CDLL(None).setfsuid
        before = setfsuid(self.uid if IS_ROOT else -1)
        try:
            made = socket.socket(family, kind)
        finally:
            setfsuid(before)
        made.settimeout(PATIENCE)
        return made


# Where the protocol is 0 it forbids netlink, as a container may. Otherwise it turns the questions
# about that protocol into ones about a protocol that the kernel has no module for.
NO_DIAG = r"""
#include <errno.h>
#include <linux/inet_diag.h>
#include <linux/netlink.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

static int diag = -1;

int socket(int family, int type, int protocol)
{
    if (family != AF_NETLINK || protocol != NETLINK_SOCK_DIAG) {
        return syscall(SYS_socket, family, type, protocol);
    }
    errno = EPROTONOSUPPORT;
    return MISSING == 0 ? -1 : (diag = syscall(SYS_socket, family, type, protocol));
}

ssize_t write(int fd, const void *bytes, size_t size)
{
    struct { struct nlmsghdr header; struct inet_diag_req_v2 body; } question;
    if (fd == diag && size == sizeof question) {
        bytes = __builtin_memcpy(&question, bytes, size);
        if (question.body.sdiag_protocol == MISSING) {
            question.body.sdiag_protocol = 253;
        }
    }
    return syscall(SYS_write, fd, bytes, size);
}
"""


def without_diag(folder, protocol):
    """A wrapper for a server whose kernel cannot name the users of that protocol, or of any."""
    library = folder / "no_diag.so"
    compiler = ["cc", "-shared", "-fPIC", f"-DMISSING={protocol:d}", "-x", "c", "-", "-o", library]
    subprocess.run(compiler, input=NO_DIAG.encode(), check=True)
    return ["env", f"LD_PRELOAD={library}"]
