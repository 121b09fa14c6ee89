"""Where every command prints."""

from rich.console import Console

# Markup is off so that a file name such as `[red]` prints as it is.
terminal = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
