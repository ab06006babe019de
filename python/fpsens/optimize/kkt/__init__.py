"""One Newton step for the design, from the KKT system."""
