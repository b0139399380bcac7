"""Where tasks run: in this process, in worker processes, on an executor or on a cluster."""
