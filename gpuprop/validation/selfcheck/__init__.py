"""What `gpuprop kernels` finds out about this machine."""
