"""Hook specifications, the registry, and users' simulators from files and programs."""
