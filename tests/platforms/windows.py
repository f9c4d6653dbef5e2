"""Windows' restrictions, laid on a Linux process for good. Compiled libraries that open files escape them."""

import builtins
import errno
import io
import os
import platform
import signal
import sys
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

NO_WHEEL = ("array_record", "pesq", "submitit", "uvloop")
NO_MODULE = ("curses", "fcntl", "grp", "posix", "pty", "pwd", "readline", "resource", "syslog", "termios", "tty")
NO_OS_NAME = ("fork", "getuid", "geteuid", "getgid", "getloadavg", "getpgid", "killpg", "sched_", "setsid", "setpg")
NO_OS_NAME += ("chown", "mkfifo", "nice", "posix_", "pread", "pwrite", "statvfs", "sysconf", "uname", "wait3", "wait4")
SIGNALS = ("signal", "getsignal", "raise_signal", "SIG_DFL", "SIG_IGN", "SIGABRT", "SIGINT", "SIGSEGV", "SIGTERM")


def refusal(code, path):
    error = PermissionError(errno.EACCES, "Access is denied", str(path))
    error.winerror = code
    return error


def replace(source, target, _replace=os.replace):
    """`os.replace` as on Windows."""
    if Path(target).is_dir() or _is_open(target):
        raise refusal(5, target)
    if _is_open(source):
        raise refusal(32, source)
    _require_name(target)
    _replace(source, target)


def emulate():
    sys.modules.update(dict.fromkeys(NO_WHEEL))
    platform.system = lambda: "Windows"
    _hide_posix_from_jaxaad()
    _use_code_page()
    os.replace, os.rename = replace, _rename
    sys.addaudithook(_audit)


def _hide_posix_from_jaxaad():
    """Other packages really are the builds for Linux, and need what it has."""
    real_import = builtins.__import__
    stand_ins = {
        "os": SimpleNamespace(**{k: v for k, v in vars(os).items() if not k.startswith(NO_OS_NAME)} | {"name": "nt"}),
        "signal": SimpleNamespace(**{name: getattr(signal, name) for name in SIGNALS}),
    }
    stand_ins["os"].replace, stand_ins["os"].rename = replace, _rename

    def restricted(name, globals=None, *arguments, **keywords):
        if (globals or {}).get("__name__", "").startswith("jaxaad"):
            if name in NO_MODULE:
                raise ModuleNotFoundError(name)
            if name in stand_ins:
                return stand_ins[name]
        return real_import(name, globals, *arguments, **keywords)

    builtins.__import__ = restricted


def _use_code_page():
    real_open = io.open

    def opened(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, *arguments, **keywords):
        if "b" not in mode:
            encoding = "cp1252" if encoding in (None, "locale") else encoding
            newline = "\r\n" if newline is None and "r" not in mode else newline
        return real_open(file, mode, buffering, encoding, errors, newline, *arguments, **keywords)

    builtins.open = io.open = opened
    io.text_encoding = lambda encoding, stacklevel=2: encoding or "cp1252"
    # As when both are sent to a file.
    sys.stdout.reconfigure(encoding="cp1252", errors="strict")
    sys.stderr.reconfigure(encoding="cp1252", errors="backslashreplace")


def _rename(source, target):
    if Path(target).exists():
        raise FileExistsError(errno.EEXIST, "Cannot create a file when that file already exists", str(target))
    replace(source, target)


def _audit(event, arguments):
    if event in ("os.fork", "os.system", "os.symlink") or (event, arguments) == ("ctypes.dlopen", (None,)):
        caller = sys._getframe(2 if event == "ctypes.dlopen" else 1).f_globals["__name__"]
        assert not caller.startswith("jaxaad"), f"{caller} uses {event}"
    elif event == "os.mkdir" or (event == "open" and arguments[2] & os.O_CREAT):
        _require_name(arguments[0])
    elif event == "os.remove":
        name, folder = arguments
        if _is_open(name if folder == -1 else f"/proc/self/fd/{folder}/{name}"):
            raise refusal(32, name)


def _require_name(path):
    name = "" if isinstance(path, int) else Path(os.fsdecode(path)).name
    if (
        set(name) & set('<>:"|?*\\')
        or name.endswith((".", " "))
        or PureWindowsPath(name).stem.upper() in ("AUX", "CON")
    ):
        raise OSError(errno.EINVAL, "The filename, directory name, or volume label syntax is incorrect", str(path))


def _is_open(path):
    """Or mapped, itself or a file in it."""
    files = [line.split(maxsplit=5)[-1] for line in os.fsdecode(Path("/proc/self/maps").read_bytes()).splitlines()]
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            files.append(str(descriptor.readlink()))
    place = os.path.realpath(path)
    return any(file == place or file.startswith(f"{place}/") for file in files)
