"""An LED on a GPIO line, through libgpiod 2."""

import gpiod
from gpiod.line import Direction, Value

from lampyrid.errors import InputError
from lampyrid.vision.blink import Pattern


class GpioLed:
    def __init__(self, chip: str, line: int, active_low: bool = False) -> None:
        self._line = line
        settings = gpiod.LineSettings(
            direction=Direction.OUTPUT, active_low=active_low, output_value=Value.INACTIVE
        )
        try:
            self._request = gpiod.request_lines(chip, {line: settings}, consumer="lampyrid")
        except (OSError, ValueError) as error:
            remedy = "Choose a free line from `gpioinfo`"
            if isinstance(error, PermissionError):
                remedy = "Add this user to the gpio group"
            raise InputError(f"{chip}: can't take line {line} ({error}). {remedy}.") from None

    def play(self, pattern: Pattern) -> bool:
        return False

    def set(self, lit: bool) -> None:
        self._request.set_value(self._line, Value.ACTIVE if lit else Value.INACTIVE)

    def close(self) -> None:
        try:
            self.set(False)
        finally:
            self._request.release()
