"""Runs a VILLASnode config on the library inside DPsim, in the same steps as `villas node`.

DPsim has no binding for the gateway's C++ class, SuperNode, so its methods are called by their
symbols. Start this in the folder that holds DPsim, and never as root.
"""

import ctypes
import os
import sys
from pathlib import Path

SYMBOL = "_ZN6villas4node9SuperNode"
PARSE = "5parseERKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE"


class CppString(ctypes.Structure):
    _fields_ = (("text", ctypes.c_char_p), ("size", ctypes.c_size_t), ("rest", ctypes.c_char * 16))


def main(config):
    if os.geteuid() == 0:
        sys.exit("As root, VILLASnode reserves the machine's huge pages.")
    [path] = Path("dpsim.libs").glob("libvillas-????????.so.*")
    library = ctypes.CDLL(str(path.resolve()))
    gateway = ctypes.create_string_buffer(1 << 20)  # far more than a SuperNode needs
    library[SYMBOL + "C1Ev"](gateway)
    library[SYMBOL + PARSE](gateway, ctypes.byref(CppString(config, len(config))))
    for method in ("5checkEv", "7prepareEv", "5startEv"):
        library[SYMBOL + method](gateway)
    print("The gateway is running.", flush=True)
    library[SYMBOL + "3runEv"](gateway)


if __name__ == "__main__":
    main(os.fsencode(sys.argv[1]))
