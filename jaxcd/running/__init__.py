"""Running the transition: blocks of samples on threads, devices or a cluster."""
