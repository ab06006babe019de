"""From the user's statements to a program: run Tapenade, join the parts, compile and link."""
