"""From a Kubernetes cluster to fewer or more even nodes, by evictions alone."""
