"""Find, install and run Tapenade, for built-in and wrapped code alike."""
