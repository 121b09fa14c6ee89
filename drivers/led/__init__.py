"""LEDs behind the kernel's LED class, a PWM channel or a GPIO line."""
