"""Statistics on simulation output and on fitted models."""
