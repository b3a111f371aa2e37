"""The kernel for one class of job, served in order of arrival, with no flow control."""
