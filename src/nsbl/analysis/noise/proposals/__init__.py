"""One module for each kind of disturbance: what in the errors suggests it, and where to start."""
