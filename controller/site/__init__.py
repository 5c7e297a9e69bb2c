"""The site file: one ramp's settings. `file` reads it, and most other modules are its tables."""
