"""A GPIO chip for tests."""


class FakeGpio:
    """Pass it as `Bridge(units, gpio=...)`. Levels are physical, and None is an undriven line.

    `persists` is whether lines keep their level once released, as on a Raspberry Pi OS kernel.
    """

    def __init__(self, persists: bool = True) -> None:
        self.history: list[tuple[int, int | None]] = []  # (line, level) for each change
        self._persists = persists
        self._levels: dict[int, int] = {}

    def level(self, line: int) -> int | None:
        return self._levels.get(line)

    def drive(self, line: int, level: int) -> None:
        if self._levels.get(line) != level:
            self._levels[line] = level
            self.history.append((line, level))

    def close(self) -> None:
        if not self._persists:
            self.history += [(line, None) for line in self._levels]
            self._levels.clear()
