"""Connect to a host by name within a time limit, which the system's own look-up does not have."""

import socket
import threading
import time


def look_up(host: str, port: int, timeout_s: float) -> list[str]:
    """The host's addresses. A look-up cannot be called off, so a late one is left to end in its thread."""
    if host.isascii() and all(part.isdigit() for part in host.split(".")):
        return [host]
    addresses: list[str] = []
    failures: list[OSError] = []

    def ask() -> None:
        try:
            for *_, address in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM):
                is_link_local = len(address) == 4 and address[3]
                addresses.append(f"{address[0]!s}%{address[-1]!s}" if is_link_local else str(address[0]))
        except UnicodeError:
            failures.append(OSError(0, "that is not a host name"))
        except OSError as error:
            failures.append(error)

    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    thread.join(timeout_s)
    if thread.is_alive():
        raise OSError(0, f"its name was not found in {timeout_s:.2g} s; give its address, or raise timeout_s")
    if failures:
        raise failures[0]
    return addresses


def connect(host: str, port: int, timeout_s: float) -> socket.socket:
    """The look-up and all the host's addresses share the time."""
    deadline = time.monotonic() + timeout_s
    addresses = look_up(host, port, timeout_s)
    failure: OSError = TimeoutError("timed out")
    for tried, address in enumerate(addresses):
        if (left_s := deadline - time.monotonic()) <= 0:
            break
        try:
            # As bytes, an address spares the import of the codec for international host names.
            connection = socket.create_connection((address.encode(), port), left_s / (len(addresses) - tried))  # type: ignore[arg-type]
        except OSError as error:
            failure = error
        else:
            connection.settimeout(timeout_s)
            return connection
    raise failure
