"""A scorer's files: reading their marks, placing those in the recording, and telling which are events."""
