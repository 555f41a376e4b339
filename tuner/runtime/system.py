"""Calls on processes, memory and disks that only some operating systems have, each with a path for the others."""

import ctypes
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from multiprocessing import connection
from pathlib import Path
from typing import Any

import psutil

_CLEAN_UP_SECONDS = 2.0

_NETWORK_FILE_SYSTEMS = {
    "NFS": ["nfs", "nfs4"],
    "Lustre": ["lustre"],
    "GPFS": ["gpfs", "mmfs"],
    "CIFS": ["cifs", "smb3", "smbfs"],
    "BeeGFS": ["beegfs", "fhgfs"],
    "CephFS": ["ceph", "ceph-fuse"],
    "GlusterFS": ["glusterfs"],
    "PanFS": ["panfs"],
    "WekaFS": ["wekafs"],
    "OrangeFS": ["pvfs2"],
    "AFS": ["afs"],
    "SSHFS": ["sshfs"],
}

_BOOTSTRAP = """
import sys
_, module, function, handle, *sys.path[:] = sys.argv
from importlib import import_module
from tuner.runtime.system import inherited_pipe
getattr(import_module(module), function)(inherited_pipe(int(handle)))
"""


def return_freed_memory() -> None:
    """glibc keeps freed arrays of up to 32 MB for later use, which larger ones cannot make."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def address_space_limit() -> int | None:
    try:
        import resource
    except ImportError:
        return None
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if limit == resource.RLIM_INFINITY else limit


def network_file_system(path: Path) -> str | None:
    """The name of the one that an absolute path lies on; None on a local disk, or if the system does not say."""
    if path.drive.startswith("\\\\"):
        return "CIFS"
    try:
        mounts = [each for each in psutil.disk_partitions(all=True) if path.is_relative_to(each.mountpoint)]
    except (OSError, psutil.Error):
        return None
    # Of two mounts at one place, as with an automounter, the later hides the earlier.
    mounts.sort(key=lambda each: len(each.mountpoint))
    kind = mounts[-1].fstype.lower().removeprefix("fuse.") if mounts else None
    return next((name for name, kinds in _NETWORK_FILE_SYSTEMS.items() if kind in kinds), None)


def start_script(path: str, *arguments: object) -> subprocess.Popen[bytes]:
    """Run a file that needs only the standard library, out of reach of the terminal. Its input ends when we do."""
    options: dict[str, Any]
    if sys.platform == "win32":
        options = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    else:
        options = {"start_new_session": hasattr(os, "setsid")}
    command = [sys.executable, "-I", "-S", path, *map(str, arguments)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, **options)


def start_python(
    main: Callable[[Any], None], environment: Mapping[str, str]
) -> tuple[subprocess.Popen[bytes], Any]:
    """Run `main(pipe)` in a new interpreter, out of reach of the terminal's Ctrl-C. Returns our end too.

    Unlike multiprocessing, this does not run the user's script again, and works in a daemonic process.
    """
    ours, theirs = connection.Pipe()
    handle = theirs.fileno()
    options: dict[str, Any]
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        options = {
            "startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]}),
            "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP,
        }
    else:
        options = {"pass_fds": [handle], "start_new_session": hasattr(os, "setsid")}
    flags = ["-O"] * sys.flags.optimize + [f"-W{option}" for option in sys.warnoptions]
    arguments = [main.__module__, main.__name__, str(handle), *map(str, sys.path)]
    with theirs:
        command = [sys.executable, *flags, "-c", _BOOTSTRAP, *arguments]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, env=os.environ | environment, **options)
    return process, ours


def inherited_pipe(handle: int) -> Any:
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, False)
        return connection.PipeConnection(handle)
    os.set_inheritable(handle, False)
    return connection.Connection(handle)


def offspring(leader: psutil.Process) -> set[psutil.Process]:
    """What a process of `start_python` has started. Only a process group finds those whose parent is dead."""
    found = set()
    with suppress(psutil.Error):
        found.update(leader.children(recursive=True))
    number_reused = psutil.pid_exists(leader.pid) and not leader.is_running()
    if hasattr(os, "getpgid") and not number_reused:
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                if pid != leader.pid and os.getpgid(pid) == leader.pid:
                    found.add(psutil.Process(pid))
    return found


def kill_family(leader: psutil.Process, known: Iterable[psutil.Process] = ()) -> None:
    """Kill `leader`. Its offspring get a moment, in which joblib's tracker frees their shared memory."""
    family = offspring(leader).union(known)
    _each(psutil.Process.kill, [leader])
    _each(psutil.Process.terminate, family)
    await_ends(family, _CLEAN_UP_SECONDS)
    _each(psutil.Process.kill, family | offspring(leader))


def await_ends(processes: Iterable[psutil.Process], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while any(map(_lives, processes)) and time.monotonic() < deadline:
        time.sleep(0.01)


def _each(action: Callable[[psutil.Process], None], processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            action(process)


def _lives(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
