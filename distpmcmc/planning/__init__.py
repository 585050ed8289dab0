"""From what a user asks for (flags, arguments, a sweep file) to a `Sweep` and its cost."""
