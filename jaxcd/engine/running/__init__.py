"""Running the kernels: blocks of samples on threads, devices or a cluster."""
