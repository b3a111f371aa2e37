"""The kernel for any network: classes of job, every discipline, and flow control."""
