"""The back ends that search locally."""
