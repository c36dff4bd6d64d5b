"""Layout and routing of circuits on a device."""
