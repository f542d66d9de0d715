"""The Newton loop, its working set and exits, and the two methods that propose its steps."""
