"""From files of prices or returns to a calibrated market."""
