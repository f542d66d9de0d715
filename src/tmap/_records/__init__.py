"""The stored form of what users keep, and the record of an iteration."""
