"""The site file: one ramp's settings. `controller.site.file` reads it; the others are its tables."""
