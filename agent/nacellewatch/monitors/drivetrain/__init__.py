"""A whole drivetrain: its shafts, gears and bearings, heard by one or more accelerometers."""
