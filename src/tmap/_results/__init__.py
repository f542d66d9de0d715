"""What users get back, and may store."""
